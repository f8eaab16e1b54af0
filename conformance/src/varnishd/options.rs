//! Turns the flags that need no more than a look into the emulator's options.

use anyhow::{Context, Result, bail, ensure};
use wiredouble::Builder;
use wiredouble::varnish::{Options, Profile};

use super::flags::Flags;
use super::jail::Jail;
use super::storage::Storage;
use super::values::sub_arguments;

/// `-p`, `-l`, `-t` and `-r`, in the order given.
pub(super) fn with_params(
    flags: &Flags,
    mut builder: Builder<Options>,
) -> Result<Builder<Options>> {
    for (letter, value) in flags.in_order() {
        let value = &value.to_string_lossy();
        builder = match letter {
            'l' => builder.param("vsl_space", value),
            't' => builder.param("default_ttl", value),
            'r' => builder.protect(value),
            'p' => {
                let (name, value) = value.split_once('=').context("\t-p lacks '='")?;
                builder.param(name, value)
            }
            'E' => bail!("-E {value} is unsupported: wiredouble loads no extension"),
            _ => builder,
        };
    }
    Ok(builder)
}

/// `-i`
pub(super) fn identity(flags: &Flags, profile: Profile) -> Result<String> {
    let Some(identity) = flags.text('i').filter(|identity| !identity.is_empty()) else {
        return Ok(rustix::system::uname().nodename().to_string_lossy().into());
    };
    let is_foreign = |c: &char| !c.is_ascii_alphanumeric() && !"!#$%&'*+-.^_`|~".contains(*c);
    match identity.chars().find(is_foreign) {
        Some(foreign) if profile != Profile::V7_1 => bail!("Invalid character '{foreign}' for -i"),
        _ => Ok(identity.into()),
    }
}

/// `-W`
pub(super) fn check_waiter(flags: &Flags) -> Result<()> {
    match flags.text('W') {
        None | Some("epoll" | "poll") => Ok(()),
        Some(other) => bail!("Unknown waiter method \"{other}\""),
    }
}

/// `-h`
pub(super) fn hash_method(flags: &Flags, profile: Profile) -> Result<String> {
    let words = sub_arguments(profile, flags.text('h').unwrap_or("critbit"))?;
    let (kind, options) = words.split_first().context("-h argument is empty")?;
    match kind.as_str() {
        "classic" => ensure!(options.len() < 2, "(-hclassic) too many arguments"),
        "simple" | "simple_list" | "critbit" => {
            let name = kind.trim_end_matches("_list");
            ensure!(options.is_empty(), "Hash method \"{name}\" takes no arguments");
        }
        _ => bail!("Unknown hash method \"{kind}\""),
    }
    Ok(kind.clone())
}

/// The banner's line about the machine and the methods.
pub(super) fn platform(jail: &Jail, storages: &[Storage], hash: &str) -> String {
    let system = rustix::system::uname();
    let system =
        [system.sysname(), system.release(), system.machine()].map(|part| part.to_string_lossy());
    let kinds: String = storages.iter().map(|storage| format!(",-s{}", storage.kind)).collect();
    format!("{},-j{}{kinds},-h{hash}", system.join(","), jail.kind)
}
