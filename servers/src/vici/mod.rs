//! strongSwan charon's VICI socket.
