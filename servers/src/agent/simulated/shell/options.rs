//! The options that `set` and `sh` take.

use super::Shell;
use crate::agent::simulated::process::Args;
use crate::agent::simulated::status::Stop;
use crate::agent::simulated::utility::lossy;

/// In the order in which `$-` shows them.
const MODELLED: [(u8, &str); 6] = [
    (b'u', "nounset"),
    (b'a', "allexport"),
    (b'C', "noclobber"),
    (b'x', "xtrace"),
    (b'f', "noglob"),
    (b'e', "errexit"),
];

/// dash has these too, so they are not to be called illegal.
const OTHER_LETTERS: &[u8] = b"bEIilmnpsVv";
const OTHER_NAMES: &str =
    "debug emacs ignoreeof interactive monitor noexec nolog notify privileged stdin verbose vi";

impl Shell {
    pub(super) fn has_option(&self, letter: u8) -> bool {
        self.options.contains(&letter)
    }

    pub(super) fn option_letters(&self) -> String {
        let letters = MODELLED.iter().map(|(letter, _)| *letter);
        letters.filter(|letter| self.has_option(*letter)).map(char::from).collect()
    }

    /// Applies the options at the start of `args`, and takes them off. Only `sh` has `-c`.
    pub(super) async fn take_options(
        &mut self,
        args: &mut Args<'_>,
        mut is_inline: Option<&mut bool>,
    ) -> Result<(), Stop> {
        while let [[sign @ (b'-' | b'+'), letters @ ..], rest @ ..] = *args
            && !(*sign == b'-' && matches!(letters, b"" | b"-"))
        {
            *args = rest;
            for letter in letters {
                let letter = match (letter, &mut is_inline) {
                    (b'c', Some(is_inline)) => {
                        **is_inline = true;
                        continue;
                    }
                    (b'o', _) => self.letter_of(args.split_off_first().copied()).await?,
                    _ => *letter,
                };
                self.set_option(letter, *sign == b'-').await?;
            }
        }
        Ok(())
    }

    async fn letter_of(&mut self, name: Option<&[u8]>) -> Result<u8, Stop> {
        let name = lossy(name.ok_or_else(|| Stop::lacks("list of shell options"))?);
        match MODELLED.iter().find(|(_, long)| *long == name) {
            Some((letter, _)) => Ok(*letter),
            None if OTHER_NAMES.split(' ').any(|other| other == name) => {
                Err(Stop::lacks(format_args!("shell option {name}")))
            }
            None => self.abort(format!("Illegal option -o {name}")).await,
        }
    }

    pub(super) async fn set_option(&mut self, letter: u8, is_on: bool) -> Result<(), Stop> {
        let shown = char::from(letter);
        if OTHER_LETTERS.contains(&letter) {
            return Err(Stop::lacks(format_args!("shell option -{shown}")));
        } else if MODELLED.iter().all(|(known, _)| *known != letter) {
            return self.abort(format!("Illegal option -{shown}")).await;
        }
        self.options.retain(|other| *other != letter);
        if is_on {
            self.options.push(letter);
        }
        Ok(())
    }
}
