//! Pools of virtual IPs.

use super::{Call, Outcome, done};
use crate::vici::config::{Item, Reader};
use crate::vici::model::Daemon;
use crate::vici::profile::Release;
use crate::vici::request::Refusal;
use crate::vici::state::Pool;
use crate::vici::value::{Host, Value, leading_integer, subnet};
use crate::vici::wire::Message;

const ATTRIBUTES: [&str; 9] = [
    "address",
    "dns",
    "nbns",
    "dhcp",
    "netmask",
    "server",
    "subnet",
    "split_include",
    "split_exclude",
];
/// How much of an address charon reads.
const ADDRESS_LENGTH: usize = 127;

fn check_attribute(name: &str, value: Value) -> Result<(), Refusal> {
    let is_address =
        || value.text_within(ADDRESS_LENGTH).and_then(|it| subnet(it, value.release)).is_some();
    match ATTRIBUTES.contains(&name) || name == "p_cscf" && value.release.has_newer_options {
        true if !is_address() => Err(format!("invalid attribute value for {name}").into()),
        // Any other attribute goes by its number, and its value is not checked.
        false if leading_integer(name) == 0 => Err(format!("invalid attribute: {name}").into()),
        _ => Ok(()),
    }
}

fn read(reader: &mut Reader, name: &str, release: &Release) -> Result<Pool, Refusal> {
    let mut pool = None;
    while let Some(item) = reader.next_option()? {
        match item {
            Item::Value("addrs", _) if pool.is_some() => {
                return Err("multiple addrs defined".into());
            }
            Item::Value("addrs", value) => {
                let text = value.text_within(ADDRESS_LENGTH).ok_or("invalid addrs value")?;
                let read = Pool::new(name, text, release);
                pool = Some(read.ok_or_else(|| format!("invalid addrs value: {text}"))?);
            }
            Item::Value(key, _) => return Err(format!("invalid attribute: {key}").into()),
            Item::Listed(key, value) => check_attribute(key, value)?,
            Item::Section(_) => {}
        }
    }
    pool.ok_or_else(|| format!("missing addrs for pool '{name}'").into())
}

pub(super) fn load(daemon: &mut Daemon, call: &Call) -> Outcome {
    let mut reader = call.reader();
    while let Some(name) = reader.next_section()? {
        let pool = read(&mut reader, name, call.release)?;
        let (base, size) = (pool.base, pool.size);
        let verb = match daemon.state.pools.get(name) {
            None => "added",
            Some(old) if (old.base, old.size) == (base, size) => "updated",
            Some(Pool { online: 0, .. }) => "replaced",
            Some(&Pool { online, .. }) => {
                daemon.note(format_args!(
                    "vici pool {name} has {online} online leases, unable to replace"
                ));
                daemon.state.pools.move_to_end(name);
                return Err(format!("vici pool {name} has online leases, unable to replace").into());
            }
        };
        match verb {
            "updated" => daemon.state.pools.move_to_end(name),
            _ => daemon.state.pools.push(name.into(), pool, name.len())?,
        }
        daemon.note(format_args!("{verb} vici pool {name}: {}, {size} entries", Host(base)));
    }
    done()
}

pub(super) fn unload(daemon: &mut Daemon, call: &Call) -> Outcome {
    let name = call.text("name").ok_or("missing pool name to unload")?;
    let online = daemon.state.pools.get(name).ok_or_else(|| format!("{name} not found"))?.online;
    if online > 0 {
        daemon.note(format_args!("vici pool {name} has {online} online leases, unable to unload"));
        daemon.state.pools.move_to_end(name);
        return Err(format!("{name} has online leases, unable to unload").into());
    }
    daemon.state.pools.remove(name);
    daemon.note(format_args!("unloaded vici pool {name}"));
    done()
}

fn describe(pool: &Pool, with_leases: bool) -> Message {
    let message = Message::new()
        .show("base", Host(pool.base))
        .show("size", pool.size)
        .show("online", pool.online)
        .show("offline", pool.offline);
    if !with_leases {
        return message;
    }
    let mut leases = Message::new();
    for (number, (identity, address, is_online)) in pool.leases().enumerate() {
        let status = if is_online { "online" } else { "offline" };
        let lease = Message::new().show("address", Host(address)).show("identity", identity);
        leases = leases.section(&number.to_string(), lease.value("status", status));
    }
    message.section("leases", leases)
}

pub(super) fn list(daemon: &mut Daemon, call: &Call) -> Outcome {
    let (pools, with_leases) =
        (daemon.state.pools.named_or_all(call.text("name")), call.is_set("leases"));
    Ok(Some(
        pools
            .fold(Message::new(), |all, pool| all.section(&pool.name, describe(pool, with_leases))),
    ))
}
