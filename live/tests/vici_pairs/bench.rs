//! Two real charons beside the emulator and its peer, which all get the same commands.

use std::time::{Duration, Instant};

use anyhow::{Result, ensure};
use wiredouble::vici::{Charon, Client, Message, Peer, Streamed};
use wiredouble_live::vici::{Addresses, RealCharon, Settings};

use crate::plan::{Plan, Step};
use crate::view::{self, Watcher};

/// How long the real daemons get to reach the emulator's state, and must then stay in it.
const PATIENCE: Duration = Duration::from_millis(1500);
const CALM: Duration = Duration::from_millis(25);

/// A policy's route needs an address of the host within each local selector that is drawn.
const INNER: &[&str] =
    &["10.N.0.1/16", "10.N.7.1", "172.2N.0.1", "172.16.N.1", "fd00:N::1", "fd00:N:0:7::1"];

/// What a command gives if it is still waiting for an answer.
const WAITING: &str = "it is waiting for the peer";

#[derive(Debug, PartialEq)]
pub(crate) enum Outcome {
    Up,
    Failed,
    Unsupported,
    /// It differs, and the journal says that real daemons race here.
    Raced,
    Different(String),
}

pub(crate) struct Bench {
    pub(crate) patience: Duration,
    /// Those whose state is compared.
    pub(crate) sides: &'static [usize],
    /// How many of the plan's actions have had the same effect.
    pub(crate) actions_alike: usize,
    pub(crate) emulator: Charon,
    real: [Client; 2],
    /// The real daemon's, then the emulator's.
    watchers: [Watcher; 2],
    pub(crate) daemons: RealCharon,
}

impl Bench {
    pub(crate) fn start(profile: &str, retransmission: &str) -> Result<Self> {
        Self::with(profile, retransmission, "eap-md5", 0, false)
    }

    /// The same with a plugin for EAP, a seed for the emulator, and a choice of the link's family.
    pub(crate) fn with(
        profile: &str,
        retransmission: &str,
        method: &str,
        seed: u64,
        is_over_ipv6: bool,
    ) -> Result<Self> {
        let settings = Settings::of_pair(retransmission, &format!("eap-identity {method}"));
        let (outer, [ours, peers]) = match is_over_ipv6 {
            true => (Addresses::IPV6.outer, ["2001:db8::1", "2001:db8::2"]),
            false => (Addresses::RECORDED.outer, ["192.0.2.1", "192.0.2.2"]),
        };
        let daemons = RealCharon::start_pair(profile, settings, Addresses { outer, inner: INNER })?;
        // A peer that runs ESP in user space always makes it look as if it were behind NAT.
        let peer = Peer::accepting().behind_nat().at(peers.parse()?);
        let builder =
            Charon::builder().profile(profile.parse()?).plugins(["eap-identity", method]).frozen();
        let emulator = builder.seed(seed).peer(peer).addresses([ours.parse()?]).start()?;
        let real = [daemons.client()?, daemons.peer().expect("it is a pair").client()?];
        let watchers = [Watcher::new(daemons.client()?)?, Watcher::new(emulator.client()?)?];
        Ok(Self {
            patience: PATIENCE,
            sides: &[0, 1],
            actions_alike: 0,
            emulator,
            real,
            watchers,
            daemons,
        })
    }

    fn emulate(
        &self,
        side: usize,
        command: &str,
        arguments: Message,
    ) -> Result<Streamed, wiredouble::Error> {
        [Charon::command, Charon::peer_command][side](&self.emulator, command, arguments)
    }

    /// The real daemon's response and the emulator's.
    fn run(&mut self, step: &Step) -> [String; 2] {
        let emulated = match self.emulate(step.side, step.command, step.arguments.clone()) {
            Ok(answer) => answer.response.to_string(),
            Err(error) => error.to_string().split_once(": ").map_or("", |(_, why)| why).into(),
        };
        let timeout = if emulated == WAITING { 400 } else { 3000 };
        let arguments = match step.command {
            "initiate" | "terminate" => {
                step.arguments.clone().value("timeout", timeout.to_string())
            }
            _ => step.arguments.clone(),
        };
        let start = Instant::now();
        let real = match self.real[step.side].call(step.command, arguments) {
            Ok(response) => response.to_string(),
            // `terminate` has the same words for a timeout as for any other failure.
            Err(_) if start.elapsed().as_millis() >= timeout - 1 => WAITING.into(),
            Err(error) => error.to_string().split_once(": ").map_or("", |(_, why)| why).into(),
        };
        [real, emulated]
    }

    /// The first lines at which the two differ now.
    fn difference(&mut self) -> Result<Option<String>> {
        let mut views = [Vec::new(), Vec::new()];
        for (view, watcher) in views.iter_mut().zip(&mut self.watchers) {
            watcher.catch_up()?;
            view.clone_from(&watcher.seen);
        }
        for &side in self.sides {
            let client = &mut self.real[side];
            let real =
                view::state(|command, event, it| Ok(client.call_streamed(command, event, it)?))?;
            let emulated = view::state(|command, _, it| Ok(self.emulate(side, command, it)?))?;
            for (view, lines) in views.iter_mut().zip([real, emulated]) {
                view.extend(lines.into_iter().map(|line| format!("side {side} {line}")));
            }
        }
        let same = views[0].iter().zip(&views[1]).take_while(|(a, b)| a == b).count();
        let [real, emulated] = views.each_ref().map(|view| &view[same..view.len().min(same + 3)]);
        Ok((views[0] != views[1]).then(|| format!("real:     {real:?}\nemulated: {emulated:?}")))
    }

    pub(crate) fn lasting_difference(&mut self) -> Result<Option<String>> {
        let (deadline, mut was_same) = (Instant::now() + self.patience, false);
        loop {
            match self.difference()? {
                None if was_same => return Ok(None),
                Some(lines) if Instant::now() > deadline => return Ok(Some(lines)),
                difference => was_same = difference.is_none(),
            }
            std::thread::sleep(CALM);
        }
    }

    /// From now on, the alerts about retransmissions are compared too.
    pub(crate) fn hear_retransmissions(&mut self) -> Result<()> {
        for watcher in &mut self.watchers {
            watcher.catch_up()?;
            watcher.hears_retransmissions = true;
        }
        Ok(())
    }

    /// From 6.1 on, the daemon raises an alert each time that such a request is repeated.
    fn is_peer_unanswered(&self) -> Result<bool> {
        let listed = self.emulate(1, "list-sas", Message::new())?.events;
        Ok(listed.iter().any(|sa| sa.to_string().contains("tasks-active")))
    }

    pub(crate) fn has_raced(&self) -> bool {
        self.emulator.journal().assumptions().any(|what| what.contains("they race"))
    }

    /// The last lines of both real daemons' logs, less those about packets.
    pub(crate) fn logs(&self) -> String {
        let tail = |daemon: &RealCharon| {
            let log = daemon.log();
            let lines: Vec<_> = log.lines().filter(|line| !line.contains("[NET]")).collect();
            lines[lines.len().saturating_sub(40)..].join("\n  ")
        };
        format!(
            "log 0:\n  {}\nlog 1:\n  {}",
            tail(&self.daemons),
            self.daemons.peer().map(tail).unwrap_or_default()
        )
    }

    pub(crate) fn play(&mut self, plan: &Plan) -> Result<Outcome> {
        for step in &plan.loads {
            let [real, emulated] = self.run(step);
            ensure!(real == emulated, "{} gave {real}, but emulated {emulated}", step.command);
        }
        let (mut story, mut outcome) = (String::new(), None);
        for step in &plan.actions {
            story +=
                &format!("side {} {} {:?}; ", step.side, step.command, step.arguments.to_string());
            let [real, emulated] = self.run(step);
            if let Some(what) = self.emulator.journal().unsupported().next() {
                println!("unsupported: {what}");
                return Ok(Outcome::Unsupported);
            }
            let difference = match real == emulated {
                true => self.lasting_difference()?,
                false => Some(format!("real:     {real:?}\nemulated: {emulated:?}")),
            };
            if let Some(lines) = difference {
                return Ok(Outcome::Different(format!("{story}\n{lines}")));
            }
            self.actions_alike += 1;
            outcome.get_or_insert(if real.contains("success = yes") {
                Outcome::Up
            } else {
                Outcome::Failed
            });
            // The real daemons go on retransmitting, but the emulator's clock stands still.
            if real == WAITING || self.is_peer_unanswered()? {
                break;
            }
        }
        Ok(outcome.expect("a plan has actions"))
    }
}
