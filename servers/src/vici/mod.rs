//! strongSwan charon's VICI socket.

pub mod wire;
