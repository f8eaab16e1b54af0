//! The vsock guest agent.
