//! Tilde expansion.

use super::expand::{Role, Segments};
use super::{Shell, Stop};
use crate::agent::simulated::utility::{USERS, account};

/// Where a piece of unquoted text stands.
#[derive(Clone, Copy)]
pub(super) struct Position {
    pub(super) begins_word: bool,
    pub(super) ends_word: bool,
    /// In an assignment, a path also begins after the `=` and after each `:`.
    pub(super) is_assigned: bool,
}

impl Shell {
    /// Emits `text` with a home folder in place of each `~` or `~user` that begins a path.
    pub(super) fn emit_with_homes(
        &self,
        out: &mut Segments,
        role: Role,
        text: &[u8],
        Position { begins_word, ends_word, is_assigned }: Position,
    ) -> Result<(), Stop> {
        let equals = text.iter().position(|byte| *byte == b'=').filter(|_| begins_word);
        let begins_path = |at: usize| match at.checked_sub(1) {
            None => begins_word,
            Some(before) => is_assigned && (text[before] == b':' || equals == Some(before)),
        };
        let mut done = 0;
        for at in (0..text.len()).filter(|at| text[*at] == b'~' && begins_path(*at)) {
            let ends_name = |byte: &u8| *byte == b'/' || (is_assigned && *byte == b':');
            let name = text[at + 1..].split(ends_name).next().unwrap_or_default();
            let end = at + 1 + name.len();
            // A name that runs on into quotes or an expansion is no user's.
            if at >= done
                && (end < text.len() || ends_word)
                && let Some(home) = self.home_of(name)
            {
                for (role, piece) in [(role, &text[done..at]), (Role::Quoted, &home[..])] {
                    if !piece.is_empty() {
                        self.emit(out, role, piece)?;
                    }
                }
                done = end;
            }
        }
        if done < text.len() { self.emit(out, role, &text[done..]) } else { Ok(()) }
    }

    fn home_of(&self, user: &[u8]) -> Option<Vec<u8>> {
        if user.is_empty() {
            return self.get("HOME").map(<[u8]>::to_vec);
        }
        account(&self.process, USERS, |name, _| name == user)?.home
    }
}
