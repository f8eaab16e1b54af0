//! The life of a daemon that has booted, up to its exit status.

use std::collections::BTreeMap;
use std::process::ExitCode;
use std::sync::Arc;
use std::sync::atomic::Ordering::Relaxed;
use std::time::Duration;

use anyhow::Result;
use signal_hook::consts::{SIGHUP, SIGINT, SIGTERM};
use signal_hook::iterator::Signals;
use wiredouble::varnish::{Profile, Varnishd};

use super::boot::Booted;
use super::flags::Flags;
use super::http::Visitors;
use super::{FAILED, background, console, names, tell};
use crate::emulator::control::{Controlled, Socket};
use crate::emulator::scenario::Script;
use crate::emulator::{Emulator, verified};
use crate::protocols::varnish::Varnish;
use crate::protocols::varnish::scenario::Boot;
use crate::support::causes::explain;
use crate::support::{lock, say};
use crate::wire::Dialect;

const PAUSE: Duration = Duration::from_millis(20);
const PAUSE_WITH_VISITORS: Duration = Duration::from_millis(1);

/// So that clients cannot fill a stderr that nobody reads, which would stop the daemon.
const MOST_REMARKS: usize = 20;

#[derive(PartialEq)]
enum End {
    Asked,
    ManagerPanicked,
}

pub(super) fn run(
    flags: &Flags,
    profile: Profile,
    booted: Booted,
    script: &Script<Varnish>,
    scenario: Boot,
) -> Result<ExitCode> {
    let varnishd = &booted.varnishd;
    let mut signals = Signals::new([SIGHUP, SIGINT, SIGTERM])?;
    let wants_child = !flags.has('d') && !scenario.leaves_child_stopped;
    if wants_child && varnishd.active_vcl().is_some() && !varnishd.is_child_running() {
        // The child's own lines have said why.
        let Ok(()) = varnishd.start_child() else { return Ok(FAILED.into()) };
    }
    varnishd.restart_from_here();
    let emulator = script.play(Arc::clone(&varnishd.0))?;
    let controlled = Controlled::new(emulator, Varnish.name(), Some(&profile.to_string()));
    // varnishd takes a folder whose path is too long for a socket, so that must not stop it.
    let control = Socket::bind(&booted.files.workdir.control_socket())
        .inspect_err(|error| say(explain(error)))
        .ok();
    control.iter().try_for_each(|socket| socket.offer(&controlled.channel))?;
    if !booted.has_port {
        varnishd.stop_accepting()?;
    }
    if !scenario.stays_booting {
        varnishd.finish_booting();
    }
    if background::is_entered() {
        background::report_ready()?;
    }

    if serve(flags, profile, &booted, &mut signals) == End::ManagerPanicked {
        tell("Assert error in mcf_panic(): You asked for it");
        controlled.end(|emulator| close(emulator, 0));
        drop((control, booted.files));
        std::process::abort();
    }
    tell("Info: manager stopping child");
    stop_child(varnishd);
    tell("Info: manager dies");
    Ok(controlled.end(|emulator| close(emulator, booted.children.exit_status.load(Relaxed))).into())
}

fn serve(flags: &Flags, profile: Profile, booted: &Booted, signals: &mut Signals) -> End {
    let varnishd = &booted.varnishd;
    let terminal = flags.has('d').then(|| console::attach_terminal(varnishd));
    let (mut visitors, mut remarks) = (Visitors::default(), 0..MOST_REMARKS);
    loop {
        let has_hung_up = terminal.as_ref().is_some_and(|thread| thread.is_finished());
        if varnishd.wait_for_exit(if visitors.is_empty() { PAUSE } else { PAUSE_WITH_VISITORS }) {
            return End::ManagerPanicked;
        }
        for listener in lock(&booted.children.listeners).iter() {
            visitors.admit(listener);
        }
        for request in visitors.attend() {
            if remarks.next().is_some() {
                say(&request);
            }
            varnishd.note_unsupported(request);
        }
        if let Some(signal) = signals.pending().find(|signal| *signal != SIGHUP) {
            let name = if signal == SIGINT { "SIGINT" } else { "SIGTERM" };
            tell(format!("{}: Manager got {name}", names::of(profile).signal_level));
            stop_child(varnishd);
            return End::Asked;
        }
        if has_hung_up {
            return End::Asked;
        }
    }
}

fn stop_child(varnishd: &Varnishd) {
    // It fails only if there is none.
    let _ = varnishd.stop_child();
}

/// Says the closing lines, and gives the exit status.
pub(super) fn close(emulator: &dyn Emulator, status: u8) -> u8 {
    let mut counts = BTreeMap::<_, usize>::new();
    for what in emulator.transcript().unsupported {
        *counts.entry(what).or_default() += 1;
    }
    for (what, count) in counts.iter().take(MOST_REMARKS) {
        let times = if *count > 1 { format!(" ({count} times)") } else { String::new() };
        say(format!("unsupported: {what}{times}"));
    }
    if counts.len() > MOST_REMARKS {
        say(format!("unsupported: {} more", counts.len() - MOST_REMARKS));
    }
    verified(emulator, status)
}
