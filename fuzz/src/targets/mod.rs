pub mod agent;
pub mod charon;
pub mod control;
mod messages;
pub mod readers;
pub mod shell;
pub mod varnishd;
pub mod vcl;
pub mod wire;
