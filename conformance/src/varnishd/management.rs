//! `-T`, `-M` and `-S`: where the CLI is offered, and to whom.

use std::fs::File;
use std::net::SocketAddr;

use anyhow::{Context, Result, anyhow, ensure};
use wiredouble::varnish::{Options, Varnishd};
use wiredouble::{Builder, Endpoint};

use super::addresses::bind;
use super::flags::Flags;
use super::values::{host_and_port, resolve};
use super::workdir::Workdir;
use super::{Verbatim, tell};

fn addresses(flag: char, value: &str) -> Result<Vec<SocketAddr>> {
    let found = host_and_port(value).and_then(|(host, port)| resolve(host, port));
    found.map_err(|why| anyhow!("Could not resolve -{flag} argument to address\n\t{why}"))
}

fn endpoint(address: &SocketAddr) -> Endpoint {
    Endpoint::Tcp { host: address.ip().to_string(), port: address.port() }
}

/// Each `-T`, with those of its addresses that are free. One is enough for varnishd.
pub(super) struct Ports<'a>(Vec<(&'a str, Vec<Endpoint>)>);

impl<'a> Ports<'a> {
    pub(super) fn find(flags: &'a Flags) -> Result<Self> {
        let is_free = |it: &&SocketAddr| bind(&(**it).into()).and_then(|it| it.listen(1)).is_ok();
        let values = flags.texts('T').chain((!flags.has('T')).then_some("127.0.0.1:0"));
        let mut all = Vec::new();
        for value in values.filter(|value| *value != "none") {
            let free: Vec<_> =
                addresses('T', value)?.iter().filter(is_free).map(endpoint).collect();
            ensure!(!free.is_empty(), "-T {value} could not be listened on.");
            all.push((value, free));
        }
        Ok(Self(all))
    }

    /// The one to start the emulator on.
    pub(super) fn first(&self) -> Option<Endpoint> {
        self.0.first()?.1.first().cloned()
    }

    /// Listens on the others, and gives what is published for each `-T`.
    pub(super) fn open(&self, varnishd: &Varnishd) -> Result<Vec<String>> {
        let mut first = Some(varnishd.endpoint().clone());
        let mut published = Vec::new();
        for (value, endpoints) in &self.0 {
            let bound = endpoints
                .iter()
                .filter_map(|it| first.take().or_else(|| varnishd.also_listen(it).ok()));
            let lines: String =
                bound.filter_map(|it| Some(format!("{} {}\n", it.host()?, it.port()?))).collect();
            ensure!(!lines.is_empty(), "-T {value} could not be listened on.");
            published.push(lines);
        }
        Ok(published)
    }
}

pub(super) fn with_manager(flags: &Flags, builder: Builder<Options>) -> Result<Builder<Options>> {
    ensure!(flags.texts('M').count() < 2, "a second -M is unsupported: varnishd aborts on it");
    let Some(value) = flags.text('M') else { return Ok(builder) };
    // A name with addresses of both families is dialled over IPv4.
    let address = addresses('M', value)?.into_iter().min_by_key(SocketAddr::is_ipv6);
    Ok(builder.dial(endpoint(&address.context("Could not resolve -M argument to address")?)))
}

/// varnishd looks at `-S` once before it changes into its working folder.
pub(super) fn check_secret(flags: &Flags) -> Result<()> {
    match flags.path('S') {
        Some(path) if path.as_os_str() == "none" => tell("Warning: CLI authentication disabled."),
        // Opening a pipe would wait for a writer. It is refused later.
        Some(path) if path.metadata().is_ok_and(|found| !found.is_file()) => {}
        Some(path) => {
            File::open(path)
                .with_context(|| format!("Cannot open -S file ({})", path.display()))?;
        }
        None => {}
    }
    Ok(())
}

pub(super) fn with_secret(
    flags: &Flags,
    workdir: &mut Workdir,
    builder: Builder<Options>,
) -> Result<Builder<Options>> {
    let path = match flags.path('S') {
        Some(path) if path.as_os_str() == "none" => return Ok(builder.no_secret()),
        Some(path) => path,
        None => return Ok(builder.secret_file(workdir.make_secret()?)),
    };
    let refusal = |what| Verbatim(format!("{what} secret-file \"{}\"", path.display()));
    let path = workdir.resolve(path);
    ensure!(path.metadata().or(Err(refusal("Can not open")))?.len() > 0, refusal("Empty"));
    Ok(builder.secret_file(path))
}
