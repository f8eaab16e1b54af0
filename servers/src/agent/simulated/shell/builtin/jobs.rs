//! `trap` and `wait`.

use std::sync::Arc;

use super::quoted;
use crate::agent::simulated::kernel::Pid;
use crate::agent::simulated::process::Args;
use crate::agent::simulated::shell::{EXIT_TRAP, Shell};
use crate::agent::simulated::signal::{self, Disposition};
use crate::agent::simulated::status::{SIGNALLED, Status, Stop, exit_code};
use crate::agent::simulated::utility::{lossy, number};
use crate::agent::simulated::world::Wait;

impl Shell {
    pub(super) async fn trap(&mut self, mut args: Args<'_>) -> Status {
        self.take_letters(&mut args, b"").await?;
        let is_number =
            |text: &[u8]| text.iter().all(u8::is_ascii_digit) && number::<u8>(text).is_some();
        let (action, signals) = match args {
            [] => return self.list_traps().await,
            [b"-", signals @ ..] => (None, signals),
            // A lone operand, or a number first, means that all are signals to reset.
            all @ [first, rest @ ..] if rest.is_empty() || is_number(first) => (None, all),
            [action, signals @ ..] => (Some(Arc::new(self.process.pool.hold(action)?)), signals),
        };
        for name in signals {
            let Some(signal) = signal::parse(name) else {
                // dash puts no line before this, and goes on although `trap` is special.
                self.process.print_error(format!("trap: {}: bad trap\n", lossy(name))).await?;
                return Ok(1);
            };
            let disposition =
                action.as_ref().filter(|_| signal != EXIT_TRAP).map(|text| match text.is_empty() {
                    true => Disposition::Ignored,
                    false => Disposition::Caught { is_pending: false },
                });
            // What was ignored when the shell began stays so.
            let is_own_doing = self.traps.get(&signal).is_some_and(|text| text.is_empty());
            if is_own_doing || !self.process.world().signals.is_ignored(self.process.pid, signal) {
                self.process.world().signals.set(self.process.pid, signal, disposition);
            }
            match &action {
                Some(action) => self.traps.insert(signal, Arc::clone(action)),
                None => self.traps.remove(&signal),
            };
        }
        Ok(0)
    }

    async fn list_traps(&mut self) -> Status {
        for (signal, action) in self.traps.clone() {
            let name =
                signal::NAMES.get(signal as usize).map_or(signal.to_string(), |n| (*n).into());
            self.process
                .print_line([b"trap -- ", &quoted(&action)[..], b" ", name.as_bytes()].concat())
                .await?;
        }
        Ok(0)
    }

    pub(super) async fn wait(&mut self, mut args: Args<'_>) -> Status {
        self.take_letters(&mut args, b"").await?;
        let mut children = Vec::new();
        for arg in args {
            if arg.starts_with(b"%") {
                return Err(Stop::lacks("job names in the shell"));
            }
            children.push(self.number(arg).await? as Pid);
        }
        if args.is_empty() {
            children.extend(self.background.keys());
        }
        self.job_started_at = None;
        let mut status = 0;
        for child in children {
            self.process.charge(0)?;
            status = loop {
                let Some(known) = Arc::make_mut(&mut self.background).get_mut(&child) else {
                    break 127;
                };
                let is_news = known.is_none();
                if is_news {
                    *known = self.process.world().kernel.reap(child);
                }
                if let Some(status) = *known {
                    if is_news && !args.is_empty() {
                        // dash says nothing if it has found the job dead before `wait` begins.
                        self.process.world().kernel.has_raced |= status > SIGNALLED;
                        self.announce_death(status).await?;
                    }
                    break exit_code(status);
                }
                // A signal with a trap ends the wait, so that the trap can run.
                let interruption = self.process.world().signals.pending(self.process.pid);
                match interruption {
                    Some(signal) => return Ok(128 + signal),
                    None => self.process.suspend(Wait::Change).await,
                }
            };
        }
        Ok(if args.is_empty() { 0 } else { status })
    }
}
