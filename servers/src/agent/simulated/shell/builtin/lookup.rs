//! `command`, `type` and `hash`.

use std::sync::Arc;

use crate::agent::simulated::process::Args;
use crate::agent::simulated::shell::Shell;
use crate::agent::simulated::shell::lexer::RESERVED;
use crate::agent::simulated::shell::syntax::{Class, class};
use crate::agent::simulated::status::{Status, Stop};
use crate::agent::simulated::utility::{Program, lossy};

impl Shell {
    /// The forms that only look a name up. The others never reach the builtin.
    pub(super) async fn command(&mut self, mut args: Args<'_>) -> Status {
        let letters = self.take_letters(&mut args, b"pvV").await?;
        // dash looks only at the first name.
        let Some(name) = args.first() else { return Ok(0) };
        self.describe(name, !letters.contains(&b'V'), letters.contains(&b'p')).await
    }

    pub(super) async fn describe_all(&mut self, names: Args<'_>) -> Status {
        let mut status = 0;
        for name in names {
            status |= self.describe(name, false, false).await?;
        }
        Ok(status)
    }

    async fn describe(&mut self, name: &[u8], is_brief: bool, is_standard: bool) -> Status {
        let text = lossy(name);
        let kind = match class(name) {
            _ if RESERVED.contains(&&*text) => Some("a shell keyword"),
            Some(Class::Special) => Some("a special shell builtin"),
            _ if self.functions.contains_key(&*text) => Some("a shell function"),
            other => other.map(|_| "a shell builtin"),
        };
        if let Some(kind) = kind {
            let line = if is_brief { text.into_owned() } else { format!("{text} is {kind}") };
            return self.process.print_line(line).await.map(|()| 0);
        }
        // A path need only exist, whatever is there.
        let is_there = name.contains(&b'/') && self.process.sys(|sys| sys.find(name)).is_ok();
        let found = match is_there {
            true => Ok(name.to_vec()),
            false => Program::path_of(&self.process, name, self.search_path(name, is_standard))?,
        };
        let Ok(path) = found else {
            if !is_brief {
                self.process.print_line(format!("{text}: not found")).await?;
            }
            return Ok(127);
        };
        let was_known = !is_standard && self.remembered.contains_key(name);
        if !is_standard {
            self.remember(name)?;
        }
        let start = match (is_brief, was_known) {
            (true, _) => String::new(),
            (false, true) => format!("{text} is a tracked alias for "),
            (false, false) => format!("{text} is "),
        };
        self.process.print_line([start.as_bytes(), &path].concat()).await.map(|()| 0)
    }

    pub(super) async fn hash(&mut self, mut names: Args<'_>) -> Status {
        if !self.take_letters(&mut names, b"r").await?.is_empty() {
            self.remembered = Arc::default();
            return Ok(0);
        } else if names.is_empty() && !self.remembered.is_empty() {
            return Err(Stop::lacks("list of the programs that the shell remembers"));
        }
        for name in names {
            let is_own = class(name).is_some() || self.functions.contains_key(&*lossy(name));
            if !is_own && !self.remember(name)? {
                self.process.complain(format!("{}: not found", lossy(name))).await?;
            }
        }
        self.process.verdict()
    }
}
