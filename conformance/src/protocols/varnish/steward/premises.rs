//! What a vector may presume of a varnishd.

use anyhow::{Context, Result};
use wildmatch::WildMatch;
use wiredouble::varnish::Status;

use super::super::Varnish;
use super::state::{self, call, parameter, run, vcls};
use crate::wire::{Inspector, Link, Premise};

/// More VCLs and labels than any built-in vector makes.
const ROOM: usize = 10;

pub(crate) static PREMISES: &[Premise] = &[
    Premise { form: "a secret", contradiction: secret },
    Premise { form: "child running", contradiction: child_running },
    Premise { form: "no panic", contradiction: no_panic },
    Premise { form: "no label", contradiction: no_label },
    Premise { form: "no VCL NAME", contradiction: no_vcl },
    Premise { form: "room for more VCLs", contradiction: room },
    Premise { form: "only the backend ADDRESS", contradiction: only_backend },
    Premise { form: "only the address HOST", contradiction: only_address },
    Premise { form: "no unix listener", contradiction: no_unix_listener },
    Premise { form: "stock storage", contradiction: stock_storage },
    Premise { form: "Debian's build for x86-64", contradiction: debian_build },
    Premise { form: "default PARAMETER", contradiction: default },
    Premise { form: "unprotected PARAMETER", contradiction: unprotected },
];

type Contradiction = Result<Option<String>>;

fn unless(holds: bool, truth: &str) -> Contradiction {
    Ok((!holds).then(|| truth.into()))
}

fn secret(daemon: &mut Inspector<'_>, _: &str) -> Contradiction {
    let greeting = Link::connect(&Varnish, daemon.target)?.next_text()?;
    unless(!greeting.starts_with(b"200\n"), "it lets anyone in")
}

fn child_running(daemon: &mut Inspector<'_>, _: &str) -> Contradiction {
    let state = state::child(daemon)?;
    unless(state == "running", &format!("the child is {state}"))
}

fn no_panic(daemon: &mut Inspector<'_>, _: &str) -> Contradiction {
    unless(!call(daemon, &["panic.show"])?.text().contains("Panic at"), "it holds a panic report")
}

fn no_label(daemon: &mut Inspector<'_>, _: &str) -> Contradiction {
    let label = vcls(daemon)?.into_iter().find(|vcl| vcl.target.is_some());
    Ok(label.map(|label| format!("it has the label {}", label.name)))
}

fn no_vcl(daemon: &mut Inspector<'_>, name: &str) -> Contradiction {
    unless(vcls(daemon)?.iter().all(|vcl| vcl.name != name), "it has one")
}

fn room(daemon: &mut Inspector<'_>, _: &str) -> Contradiction {
    let Some(limit) = parameter(daemon, "max_vcl")? else { return Ok(None) };
    let limit: usize = match limit.value.as_str() {
        "unlimited" => return Ok(None),
        number => number.parse().context("max_vcl is no number")?,
    };
    let count = vcls(daemon)?.len();
    unless(count + ROOM <= limit, &format!("it has {count}, and max_vcl is {limit}"))
}

fn only_backend(daemon: &mut Inspector<'_>, address: &str) -> Contradiction {
    let is_so = matches!(&vcls(daemon)?[..], [only] if only.name == "boot") && {
        let sources = call(daemon, &["vcl.show", "-v", "boot"])?;
        ["<-b argument>", &format!("\"{address}\"")].iter().all(|it| sources.text().contains(it))
    };
    unless(is_so, &format!("it has other VCL than `-b {address}` makes"))
}

fn only_address(daemon: &mut Inspector<'_>, host: &str) -> Contradiction {
    let listing = run(daemon, &["debug.listen_address"])?;
    let is_so = listing.lines().count() == 1 && listing.starts_with(&format!("a0 {host} "));
    unless(is_so, "it was started with another -a")
}

/// Such a listener rules out VCL 4.0.
fn no_unix_listener(daemon: &mut Inspector<'_>, _: &str) -> Contradiction {
    let listing = call(daemon, &["debug.listen_address"])?;
    let is_path = |word: &str| word.starts_with(['/', '@']);
    unless(!listing.text().split_whitespace().any(is_path), "it has one")
}

fn stock_storage(daemon: &mut Inspector<'_>, _: &str) -> Contradiction {
    let listing = run(daemon, &["storage.list"])?;
    let stores: Vec<_> = listing.lines().filter_map(|line| line.trim().split_once(" = ")).collect();
    let is_so = matches!(stores[..], [("storage.s0", a), ("storage.Transient", b)] if a == b);
    unless(is_so, "it was started with another -s")
}

/// Paths, compiler flags and sizes among the defaults are chosen when Varnish is built.
fn debian_build(daemon: &mut Inspector<'_>, _: &str) -> Contradiction {
    let described = call(daemon, &["param.show", "vmod_path"])?;
    let is_default =
        |name| described.text().contains(&format!("/usr/lib/x86_64-linux-gnu/{name}/vmods"));
    let is_so = ["varnish", "vinyl-cache"].into_iter().any(is_default);
    unless(is_so || described.status != Status::OK, "it was built otherwise")
}

fn default(daemon: &mut Inspector<'_>, name: &str) -> Contradiction {
    let changed = if name.contains('*') {
        let pattern = WildMatch::new(name);
        state::changed_parameters(daemon)?.into_iter().find(|name| pattern.matches(name))
    } else {
        parameter(daemon, name)?.filter(|it| !it.is_default).map(|_| name.into())
    };
    Ok(changed.map(|name| format!("{name} has been set")))
}

fn unprotected(daemon: &mut Inspector<'_>, name: &str) -> Contradiction {
    let Some(own) = parameter(daemon, name)? else { return Ok(None) };
    let target = own.alias_of.map(|target| parameter(daemon, &target)).transpose()?.flatten();
    let is_protected = own.is_protected || target.is_some_and(|target| target.is_protected);
    unless(!is_protected, "it is protected with -r")
}
