//! `read`.

use crate::agent::simulated::pattern::Set;
use crate::agent::simulated::process::Args;
use crate::agent::simulated::shell::Shell;
use crate::agent::simulated::shell::fields::is_blank;
use crate::agent::simulated::status::{Status, Stop};
use crate::agent::simulated::utility::Input;

const LONGEST_LINE: usize = 1 << 20;

/// A byte of the line. One that had a backslash before it separates nothing.
struct Character {
    byte: u8,
    is_escaped: bool,
}

impl Shell {
    pub(super) async fn read(&mut self, mut names: Args<'_>) -> Status {
        // The prompt of `-p` is for a terminal.
        let is_raw = self.take_letters(&mut names, b"p:r").await?.contains(&b'r');
        if names.is_empty() {
            return self.process.fail(2, "arg count".into()).await;
        }
        let (line, is_whole) = self.read_line(is_raw).await?;
        let separators = Set::of(self.separators().iter().copied().take(256));
        let separates = |entry: &Character| !entry.is_escaped && separators.has(entry.byte);
        let is_space = |entry: &Character| separates(entry) && is_blank(entry.byte);
        let mut rest = &line[..line.len() - line.iter().rev().take_while(|e| is_space(e)).count()];
        let skip_spaces = |rest: &mut &[Character]| {
            *rest = &rest[rest.iter().take_while(|entry| is_space(entry)).count()..];
        };
        for (place, name) in names.iter().enumerate() {
            skip_spaces(&mut rest);
            let all = rest;
            let mut field;
            (field, rest) = all.split_at(all.iter().position(separates).unwrap_or(all.len()));
            skip_spaces(&mut rest);
            if rest.first().is_some_and(separates) {
                rest = &rest[1..];
            }
            // The last name gets all that is left. If that is one field, it loses its separator.
            if place + 1 == names.len() && !rest.is_empty() {
                field = all;
            }
            let name = self.checked_name(name).await?;
            self.set(name, &field.iter().map(|entry| entry.byte).collect::<Vec<_>>()).await?;
        }
        Ok((!is_whole).into())
    }

    /// The line, and whether a newline ended it.
    async fn read_line(&mut self, is_raw: bool) -> Result<(Vec<Character>, bool), Stop> {
        let mut line = Vec::new();
        let mut is_escaped = false;
        loop {
            let piece = Input::unbuffered_line(&mut self.process).await?;
            if piece.is_empty() {
                return Ok((line, false));
            }
            for byte in piece {
                match (byte, std::mem::take(&mut is_escaped)) {
                    (b'\n', false) => return Ok((line, true)),
                    (b'\\', false) if !is_raw => is_escaped = true,
                    (b'\n', true) | (0, _) => {}
                    (byte, is_escaped) => line.push(Character { byte, is_escaped }),
                }
            }
            if line.len() > LONGEST_LINE {
                return Err(Stop::limit(LONGEST_LINE, "bytes in a line for `read`"));
            }
        }
    }
}
