//! Every command, in the order of `help`.

use super::{Call, Done, backend, backend_list, ban, debug, help, param, process, session};
use super::{vcl_change, vcl_list, vcl_load};
use crate::varnish::profile::Release;

/// The process that carries a command out.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Home {
    Manager,
    Child,
    Both,
}

type Handler = fn(&mut Call<'_>, &[String]) -> Done;

pub(super) struct Command {
    pub(super) name: &'static str,
    usage: &'static str,
    pub(super) summary: &'static str,
    pub(super) fewest: usize,
    pub(super) most: Option<usize>,
    pub(super) home: Home,
    has_json: bool,
    pub(super) run: Handler,
}

impl Command {
    const fn new(name: &'static str, usage: &'static str, run: Handler) -> Self {
        let (fewest, most, home) = (0, Some(0), Home::Manager);
        Self { name, usage, summary: "", fewest, most, home, has_json: false, run }
    }

    const fn does(self, summary: &'static str) -> Self {
        Self { summary, ..self }
    }

    const fn takes(self, fewest: usize, most: usize) -> Self {
        Self { fewest, most: Some(most), ..self }
    }

    const fn takes_at_least(self, fewest: usize) -> Self {
        Self { fewest, most: None, ..self }
    }

    const fn json(self) -> Self {
        Self { has_json: true, ..self }
    }

    const fn at(self, home: Home) -> Self {
        Self { home, ..self }
    }

    pub(super) fn has_json(&self, release: &Release) -> bool {
        self.has_json && !release.without_json.contains(&self.name)
    }

    /// Whether plain `help` leaves it out.
    pub(super) fn is_for_debugging(&self) -> bool {
        self.name.starts_with("debug.") || self.name == "vcl.symtab"
    }

    pub(super) fn syntax(&self, release: &Release) -> String {
        let own = release.usages.iter().find(|(name, _)| *name == self.name);
        format!("{} {}", self.name, own.map_or(self.usage, |(_, usage)| usage)).trim_end().into()
    }
}

pub(super) static COMMANDS: &[Command] = &[
    Command::new("auth", "<response>", session::auth).takes(1, 1).does("Answers the challenge."),
    Command::new("backend.list", "[-j] [-p] [<backend_pattern>]", backend_list::list)
        .takes(0, 2)
        .json()
        .at(Home::Child)
        .does("Shows backends and their health."),
    Command::new(
        "backend.set_health",
        "<backend_pattern> [auto|healthy|sick]",
        backend::set_health,
    )
    .takes(2, 2)
    .at(Home::Child)
    .does("Overrides the health of backends."),
    Command::new("ban", "<field> <operator> <arg> [&& <field> <oper> <arg> ...]", ban::add)
        .takes_at_least(3)
        .at(Home::Child)
        .does("Invalidates the objects that fit."),
    Command::new("ban.list", "[-j]", ban::list)
        .json()
        .at(Home::Child)
        .does("Shows the bans, newest first."),
    Command::new("banner", "", session::banner).does("Repeats the greeting."),
    Command::new("debug.fragfetch", "", debug::accept)
        .takes(1, 1)
        .at(Home::Child)
        .does("Splits fetches into small pieces."),
    Command::new("debug.listen_address", "", debug::listen_address)
        .at(Home::Child)
        .does("Shows where HTTP is accepted."),
    Command::new("debug.panic.master", "", debug::panic_master).does("Crashes the manager."),
    Command::new("debug.panic.worker", "", debug::panic_worker)
        .at(Home::Child)
        .does("Crashes the child."),
    Command::new("debug.reqpool.fail", "", debug::accept)
        .takes(1, 1)
        .at(Home::Child)
        .does("Makes request allocations fail."),
    Command::new("debug.shutdown.delay", "", debug::accept)
        .takes(1, 1)
        .at(Home::Child)
        .does("Slows the child's exit."),
    Command::new("debug.srandom", "", debug::accept)
        .takes(0, 1)
        .at(Home::Child)
        .does("Seeds the child's generator."),
    Command::new("debug.vmod", "", debug::vmods).at(Home::Child).does("Names the vmods in use."),
    Command::new("debug.xid", "[<xid> [<cachesize>]]", debug::xid)
        .takes(0, 2)
        .at(Home::Child)
        .does("Shows or sets the next transaction id."),
    Command::new("help", "[-j|<command>]", help::help)
        .takes(0, 1)
        .json()
        .at(Home::Both)
        .does("Lists the commands, or explains one."),
    Command::new("panic.clear", "[-z]", process::clear_panic)
        .takes(0, 1)
        .does("Forgets the latest panic."),
    Command::new("panic.show", "[-j]", process::show_panic).json().does("Shows the latest panic."),
    Command::new("param.reset", "[-j] <param>", param::set)
        .takes(1, 1)
        .json()
        .does("Gives a parameter its default."),
    Command::new("param.set", "[-j] <param> <value>", param::set)
        .takes(2, 2)
        .json()
        .does("Changes a parameter."),
    Command::new("param.show", "[-l|-j] [<param>|changed]", param::show)
        .takes(0, 2)
        .json()
        .does("Describes parameters."),
    Command::new("pid", "[-j]", process::pid).json().does("Gives the process ids."),
    Command::new("ping", "[-j] [<timestamp>]", session::ping)
        .takes(0, 1)
        .json()
        .at(Home::Both)
        .does("Answers with the time."),
    Command::new("quit", "", session::quit).does("Ends this session."),
    Command::new("start", "", process::start).does("Launches the child."),
    Command::new("status", "[-j]", process::status).json().does("Tells whether the child runs."),
    Command::new("stop", "", process::stop).does("Ends the child."),
    Command::new("storage.list", "[-j]", process::storages).json().does("Names the storages."),
    Command::new("vcl.deps", "[-j]", vcl_list::dependencies)
        .json()
        .does("Shows what each VCL depends on."),
    Command::new("vcl.discard", "<name_pattern>...", vcl_change::discard)
        .takes_at_least(1)
        .does("Removes VCLs and labels."),
    Command::new(
        "vcl.inline",
        "<configname> <quoted_VCLstring> [auto|cold|warm]",
        vcl_load::from_text,
    )
    .takes(2, 3)
    .does("Loads a VCL from an argument."),
    Command::new("vcl.label", "<label> <configname>", vcl_change::label)
        .takes(2, 2)
        .does("Points a label at a VCL."),
    Command::new("vcl.list", "[-j]", vcl_list::list).json().does("Shows the VCLs and labels."),
    Command::new("vcl.load", "<configname> <filename> [auto|cold|warm]", vcl_load::from_file)
        .takes(2, 3)
        .does("Loads a VCL from a file."),
    Command::new("vcl.show", "[-v] [<configname>]", vcl_list::show)
        .takes(0, 2)
        .at(Home::Child)
        .does("Gives a VCL's text."),
    Command::new("vcl.state", "<configname> auto|cold|warm", vcl_change::set_state)
        .takes(2, 2)
        .does("Sets how a VCL's temperature is kept."),
    Command::new("vcl.symtab", "", debug::symbol_tables).does("Shows what the compiler exported."),
    Command::new("vcl.use", "<configname|label>", vcl_change::activate)
        .takes(1, 1)
        .does("Makes a VCL the active one."),
];
