//! The protocols that this build knows.

use anyhow::{Result, bail};

use crate::dialect::Dialect;

#[cfg(feature = "agent")]
mod agent;
#[cfg(feature = "varnish")]
mod varnish;
#[cfg(feature = "vici")]
mod vici;

/// Every protocol that this build knows.
pub static DIALECTS: &[&dyn Dialect] = &[
    #[cfg(feature = "agent")]
    &agent::Agent,
    #[cfg(feature = "varnish")]
    &varnish::Varnish,
    #[cfg(feature = "vici")]
    &vici::Vici,
];

/// The protocol called `name`.
pub fn dialect(name: &str) -> Result<&'static dyn Dialect> {
    match DIALECTS.iter().find(|dialect| dialect.name() == name) {
        Some(dialect) => Ok(*dialect),
        None => {
            let names: Vec<_> = DIALECTS.iter().map(|dialect| dialect.name()).collect();
            bail!("{name:?} is not a protocol; the protocols are {}", names.join(", "))
        }
    }
}

/// The profile of `dialect` called `name`.
pub(crate) fn profile(dialect: &dyn Dialect, name: &str) -> Result<&'static str> {
    match dialect.profiles() {
        all if let Some(profile) = all.iter().find(|profile| **profile == name) => Ok(profile),
        [] => bail!("{} has no profiles, so it cannot take {name:?}", dialect.name()),
        all => bail!("{} has no profile {name:?}; it has {}", dialect.name(), all.join(" and ")),
    }
}
