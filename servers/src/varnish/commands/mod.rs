//! Finds a request's command, checks its arguments and runs it, in the manager or in the child.

mod backend;
mod backend_list;
mod ban;
mod debug;
mod help;
mod lexicon;
mod param;
mod process;
mod session;
mod table;
mod vcl_change;
mod vcl_list;
mod vcl_load;

use std::rc::Rc;
use std::time::Duration;

pub(crate) use self::backend::matching_backends;
pub(super) use self::lexicon::LEXICON;
use self::table::{COMMANDS, Command, Home};
pub(crate) use self::vcl_load::load;
use super::daemon::state::{Child, State};
use super::daemon::{Output, Refusal};
use super::format::{json, readable, timestamp, widen};
use super::profile::UNKNOWN_REQUEST;
use super::wire::{Challenge, Reply, Request, Status};
use crate::text::clip;

const NO_CHILD: &str =
    "Unknown request in manager process (child not running).\nType 'help' for more info.";

type Done = Result<(), Refusal>;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Access {
    Challenged(Challenge),
    Granted,
}

/// What a command has to tell the serving layer, besides its reply.
#[derive(Debug)]
pub(crate) enum Finding {
    Violation(String),
    Misuse(String),
    Unsupported(String),
    ManagerDied,
}

/// One command being carried out.
pub(crate) struct Call<'a> {
    state: &'a mut State,
    now: Duration,
    access: &'a mut Access,
    /// The whole request, with any `-j`.
    words: Rc<[String]>,
    is_json: bool,
    out: Output,
    findings: Vec<Finding>,
}

pub(crate) fn run(
    state: &mut State,
    now: Duration,
    access: &mut Access,
    request: &Request,
) -> (Reply, Vec<Finding>) {
    let mut call = Call::new(state, now, access, request.words().iter().map(widen).collect());
    let done = call.in_manager();
    if let Err(refusal) = &done {
        call.judge(refusal.status);
    }
    (call.out.finish(done), call.findings)
}

/// Runs `act` for the daemon's own start-up or for a test, with no limit on the reply.
pub(crate) fn directly(
    state: &mut State,
    now: Duration,
    act: impl FnOnce(&mut Call<'_>) -> Done,
) -> Reply {
    let mut access = Access::Granted;
    let mut call = Call::new(state, now, &mut access, Rc::default());
    call.out = Output::new(Output::UNLIMITED);
    let done = act(&mut call);
    call.out.finish(done)
}

/// Whether a command works before authentication.
pub(crate) fn is_open_to_all(name: &[u8]) -> bool {
    matches!(name, b"auth" | b"help" | b"ping" | b"quit")
}

impl<'a> Call<'a> {
    fn new(
        state: &'a mut State,
        now: Duration,
        access: &'a mut Access,
        words: Rc<[String]>,
    ) -> Self {
        state.catch_up(now);
        let out = Output::new(state.params.cli_limit());
        Self { state, now, access, words, is_json: false, out, findings: Vec::new() }
    }

    /// Carries out a request of these words as the manager would.
    pub(crate) fn command(&mut self, words: &[impl AsRef<[u8]>]) -> Done {
        self.words = words.iter().map(widen).collect();
        self.in_manager()
    }

    fn name(&self) -> &str {
        self.words.first().map_or("", String::as_str)
    }

    fn find(&self) -> Option<&'static Command> {
        COMMANDS.iter().find(|command| command.name == self.name())
    }

    fn in_manager(&mut self) -> Done {
        let unknown = |text: &str| Err(Refusal::new(Status::UNKNOWN, text));
        match self.name().chars().next() {
            Some('a'..='z') => {}
            Some('A'..='Z') => return unknown(self.state.release.capital_refusal),
            _ => return unknown(self.state.release.non_letter_refusal),
        }
        if *self.access != Access::Granted && !is_open_to_all(self.name().as_bytes()) {
            // Before authentication, varnishd denies that the other commands exist.
            return unknown(UNKNOWN_REQUEST);
        }
        match self.find().filter(|command| command.home != Home::Child) {
            Some(command) => self.invoke(command),
            None if self.state.child.is_none() => unknown(NO_CHILD),
            // The manager passes on whatever it does not know, so the child refuses unknown
            // commands.
            None => self.in_child(),
        }
    }

    fn in_child(&mut self) -> Done {
        self.pass_words_on()?;
        match self.find() {
            Some(command) if command.home == Home::Manager => {
                Err(self
                    .unsupported(Status::UNIMPLEMENTED, "a command of the manager in the child"))
            }
            Some(command) => self.invoke(command),
            None => Err(Refusal::new(Status::UNKNOWN, UNKNOWN_REQUEST)),
        }
    }

    /// The manager hands words to the child without quotes, so they split at spaces once more.
    fn pass_words_on(&mut self) -> Done {
        if self.words.iter().any(|word| word.is_empty() || word.contains(' ')) {
            self.misuse("the child splits each argument at its spaces, and drops an empty one");
            let parts = self.words.iter().flat_map(|word| word.split(' '));
            self.words = parts.filter(|part| !part.is_empty()).map(String::from).collect();
        }
        match &self.words[..] {
            [.., opener, _] if opener == "<<" && *self.access == Access::Granted => {
                let why = "the real child would wait for a here-document until cli_timeout";
                Err(self.unsupported(Status::COMMS, why))
            }
            _ => Ok(()),
        }
    }

    fn check_arguments(&mut self, command: &Command) -> Done {
        // `-j` counts only right after the command, and not as an argument.
        self.is_json = self.words.get(1).is_some_and(|word| word == "-j");
        let count = self.words.len() - 1 - usize::from(self.is_json);
        if self.is_json && !command.has_json(self.state.release) {
            Err(Refusal::new(Status::UNIMPLEMENTED, "JSON unimplemented\n"))
        } else if count < command.fewest {
            Err(Refusal::new(Status::TOO_FEW, "Too few parameters\n"))
        } else if command.most.is_some_and(|most| count > most) {
            Err(Refusal::new(Status::TOO_MANY, "Too many parameters\n"))
        } else {
            Ok(())
        }
    }

    fn invoke(&mut self, command: &Command) -> Done {
        self.check_arguments(command)?;
        let (words, first) = (Rc::clone(&self.words), 1 + usize::from(self.is_json));
        (command.run)(self, &words[first..])
    }

    /// Journals a refusal that no correct client earns, whatever state the daemon is in.
    fn judge(&mut self, status: Status) {
        let (is_known, name) = (self.find().is_some(), clip(self.name(), 80));
        let mistake = match status {
            _ if !self.findings.is_empty() => return,
            Status::UNKNOWN if !is_known => "is not a command",
            Status::UNKNOWN if *self.access != Access::Granted => {
                return self.violation(format!("{:?} came before authentication", readable(&name)));
            }
            Status::UNIMPLEMENTED => "has no -j form",
            Status::TOO_FEW => "has too few arguments",
            Status::TOO_MANY => "has too many arguments",
            _ => return,
        };
        self.misuse(format!("{:?} {mistake}", readable(&name)));
    }

    fn violation(&mut self, what: impl Into<String>) {
        self.findings.push(Finding::Violation(what.into()));
    }

    fn misuse(&mut self, what: impl Into<String>) {
        self.findings.push(Finding::Misuse(what.into()));
    }

    fn unsupported(&mut self, status: Status, what: &str) -> Refusal {
        self.findings.push(Finding::Unsupported(what.into()));
        Refusal::new(status, format!("Not emulated: {what}\n"))
    }

    fn child(&mut self) -> Result<&mut Child, Refusal> {
        self.state.child.as_mut().ok_or_else(|| Refusal::new(Status::UNKNOWN, NO_CHILD))
    }

    /// Kills the child in the middle of this command.
    fn panic(&mut self, message: &str) -> Refusal {
        self.state.panic_child(self.now, message);
        Refusal::new(Status::COMMS, "CLI communication error (hdr)")
    }

    fn begin_json(&mut self, version: u8) {
        let words: Vec<_> = self.out.fitting(&self.words).map(json).collect();
        self.out.put(format!("[ {version}, [{}], {}", words.join(", "), timestamp(self.now)));
    }

    fn end_json(&mut self) -> Done {
        self.out.put_lines("\n]\n");
        Ok(())
    }
}
