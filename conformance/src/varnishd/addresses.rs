//! `-a`: the HTTP addresses, which are bound from the start and listen while the child runs.

use std::fs::{self, Permissions};
use std::io;
use std::net::SocketAddr;
use std::ops::RangeInclusive;
use std::os::unix::fs::{PermissionsExt, chown};

use anyhow::{Context, Result, anyhow, bail, ensure};
use rustix::io::Errno;
use socket2::{SockAddr, Socket, Type};
use wiredouble::varnish::Profile;

use super::flags::Flags;
use super::values::{host_and_port, named, resolve};

const BACKLOG: i32 = 1024;

/// One socket. A `-a` may stand for several.
pub(super) struct Listener {
    pub(super) name: String,
    pub(super) wants_proxy_header: bool,
    /// As it was written.
    endpoint: String,
    address: SockAddr,
    access: Access,
    socket: Option<Socket>,
}

/// Who may use a unix socket.
#[derive(Clone, Copy, Default)]
struct Access {
    user: Option<u32>,
    group: Option<u32>,
    mode: Option<u32>,
}

/// Binds a socket with the options that varnishd gives its own.
pub(super) fn bind(address: &SockAddr) -> io::Result<Socket> {
    let socket = Socket::new(address.domain(), Type::STREAM, None)?;
    match address.as_pathname().map(fs::remove_file) {
        Some(Err(error)) if error.kind() != io::ErrorKind::NotFound => return Err(error),
        _ => socket.set_reuse_address(true)?,
    }
    if address.is_ipv6() {
        socket.set_only_v6(true)?;
    }
    socket.bind(address)?;
    socket.set_nonblocking(true)?;
    Ok(socket)
}

impl Listener {
    /// Its line in `debug.listen_address`.
    pub(super) fn line(&self) -> String {
        match self.address.as_socket() {
            Some(address) => format!("{} {} {}", self.name, address.ip(), address.port()),
            None => format!("{} {} -", self.name, self.endpoint),
        }
    }

    pub(super) fn listen(&mut self) -> Result<()> {
        let socket = self.socket.take().map_or_else(|| self.open(), Ok);
        let listening = socket.and_then(|socket| self.socket.insert(socket).listen(BACKLOG));
        listening.with_context(|| format!("Listen failed on socket '{}'", self.endpoint))
    }

    /// A socket cannot stop listening, so a new one is bound. If that fails, `listen` tries again.
    pub(super) fn stop_listening(&mut self) {
        self.socket = None;
        self.socket = self.open().ok();
    }

    pub(super) fn accept(&self) -> Option<Socket> {
        Some(self.socket.as_ref()?.accept().ok()?.0)
    }

    fn open(&self) -> io::Result<Socket> {
        let socket = bind(&self.address)?;
        let Access { user, group, mode } = self.access;
        if let Some(mode) = mode {
            fs::set_permissions(&self.endpoint, Permissions::from_mode(mode))?;
        }
        if user.is_some() || group.is_some() {
            chown(&self.endpoint, user, group)?;
        }
        Ok(socket)
    }
}

pub(super) fn bind_all(flags: &Flags, profile: Profile) -> Result<Vec<Listener>> {
    let (mut all, mut numbers) = (Vec::<Listener>::new(), 0..);
    for value in flags.texts('a') {
        let (name, words) = named(profile, 'a', value, &mut numbers)?;
        let (endpoint, options) = words.split_first().context("-a argument is empty")?;
        let is_unix =
            endpoint.starts_with('/') || endpoint.starts_with('@') && profile != Profile::V7_1;
        ensure!(
            endpoint.starts_with('/') || !endpoint.contains('/'),
            "Unix domain socket addresses must be absolute paths in -a ({endpoint})"
        );
        let (wants_proxy_header, access) = read_options(endpoint, options, profile)?;
        let no_socket = |why: anyhow::Error| match profile {
            Profile::V7_1 => anyhow!("Got no socket(s) for {endpoint}"),
            _ => anyhow!("Got no socket(s) for {name}={endpoint} ({why})"),
        };
        let addresses =
            if is_unix { unix_address(endpoint) } else { tcp_addresses(endpoint, profile) };
        let before = all.len();
        for address in addresses.map_err(no_socket)? {
            if let Some(other) = all.iter().find(|other| other.address == address) {
                bail!("-a arguments {} and {endpoint} have same address", other.endpoint);
            }
            let (name, endpoint) = (name.clone(), endpoint.clone());
            let mut listener =
                Listener { name, wants_proxy_header, endpoint, address, access, socket: None };
            let socket = match listener.open() {
                Err(error) if Errno::from_io_error(&error) == Some(Errno::AFNOSUPPORT) => continue,
                opened => opened.context(format!("Could not get socket {}", listener.endpoint))?,
            };
            if !is_unix {
                // Port 0 has become a number, which is kept from one child to the next.
                listener.address = socket.local_addr()?;
            }
            listener.socket = Some(socket);
            all.push(listener);
        }
        if all.len() == before {
            return Err(no_socket(io::Error::from(Errno::AFNOSUPPORT).into()));
        }
    }
    Ok(all)
}

fn unix_address(endpoint: &str) -> Result<Vec<SockAddr>> {
    const LONGEST: usize = 107;
    ensure!(endpoint != "@", "The empty abstract socket name is not supported");
    ensure!(endpoint.len() <= LONGEST, "Path too long for a Unix domain socket");
    let path = endpoint.strip_prefix('@').map_or(endpoint.into(), |name| format!("\0{name}"));
    Ok(vec![SockAddr::unix(path)?])
}

fn tcp_addresses(endpoint: &str, profile: Profile) -> Result<Vec<SockAddr>> {
    let (host, port) = host_and_port(endpoint)?;
    let port = port.unwrap_or("80");
    let range = if profile == Profile::V7_1 { None } else { port_range(port)? };
    let Some(range) = range else {
        return Ok(resolve(host, Some(port))?.into_iter().map(Into::into).collect());
    };
    let hosts = resolve(host, Some("0"))?;
    let at = |port| {
        hosts.iter().map(move |host| {
            let mut address: SocketAddr = *host;
            address.set_port(port);
            address.into()
        })
    };
    Ok(range.flat_map(at).collect())
}

/// Reads `8080-8089`. Anything else with a hyphen may be the name of a service.
fn port_range(port: &str) -> Result<Option<RangeInclusive<u16>>> {
    let number = |text: &str| text.parse::<u128>().ok();
    let ends = port.split_once('-').and_then(|(low, high)| number(low).zip(number(high)));
    let Some((low, high)) = ends else { return Ok(None) };
    ensure!(low > 0, "Range start cannot be 0");
    ensure!(low <= high, "Range start higher than range end");
    let high = u16::try_from(high).ok().context("Range end higher than 65535")?;
    Ok(Some(low as u16..=high))
}

/// Says whether the protocol is PROXY, and who may use the socket.
fn read_options(endpoint: &str, options: &[String], profile: Profile) -> Result<(bool, Access)> {
    let (mut protocol, mut access) = (None, Access::default());
    for option in options {
        let Some((key, value)) = option.split_once('=') else {
            ensure!(protocol.is_none(), "Too many protocol sub-args in -a ({option})");
            protocol = ["HTTP", "PROXY"].into_iter().find(|it| it.eq_ignore_ascii_case(option));
            ensure!(protocol.is_some(), "Unknown protocol '{option}'");
            continue;
        };
        let is_file = endpoint.starts_with('/');
        ensure!(
            is_file || profile != Profile::V7_1,
            "Invalid sub-arg {option} for IP addresses in -a"
        );
        let is_meant = |full: &&str| match profile {
            Profile::V7_1 => !key.is_empty() && full.starts_with(key),
            _ => *full == key,
        };
        let key = ["user", "group", "mode"].into_iter().find(is_meant).filter(|_| is_file);
        let key = key.with_context(|| format!("Invalid sub-arg {option} in -a"))?;
        let (slot, number) = match key {
            "user" => (&mut access.user, uzers::get_user_by_name(value).map(|it| it.uid())),
            "group" => (&mut access.group, uzers::get_group_by_name(value).map(|it| it.gid())),
            _ => (&mut access.mode, Some(read_mode(value)?)),
        };
        ensure!(slot.is_none(), "Too many {key} sub-args in -a ({option})");
        *slot = Some(number.with_context(|| format!("Unknown {key} {value} in -a"))?);
    }
    Ok((protocol == Some("PROXY"), access))
}

fn read_mode(text: &str) -> Result<u32> {
    ensure!(!text.is_empty(), "Empty mode sub-arg in -a");
    let mode = i64::from_str_radix(text, 8).ok();
    let mode = mode.with_context(|| format!("Invalid mode sub-arg {text} in -a"))?;
    ensure!((1..=0o777).contains(&mode), "Mode sub-arg {text} out of range in -a");
    Ok(mode as u32)
}
