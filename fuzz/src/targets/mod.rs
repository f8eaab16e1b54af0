pub(crate) mod agent;
pub(crate) mod charon;
pub(crate) mod control;
mod messages;
pub(crate) mod readers;
pub(crate) mod shell;
pub(crate) mod varnishd;
pub(crate) mod vcl;
pub(crate) mod wire;
