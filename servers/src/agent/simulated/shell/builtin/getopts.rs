//! `getopts`.

use std::sync::Arc;

use crate::agent::simulated::process::Args;
use crate::agent::simulated::shell::{GetoptsProgress, Shell};
use crate::agent::simulated::status::Status;

impl Shell {
    pub(super) async fn getopts(&mut self, args: Args<'_>) -> Status {
        let [known, name, given @ ..] = args else {
            return self.process.fail(2, "Usage: getopts optstring var [arg...]".into()).await;
        };
        let own = Arc::clone(&self.arguments);
        let argument = |place: usize| match given {
            [] => own.get(place.checked_sub(1)?).map(|argument| &***argument),
            _ => given.get(place.checked_sub(1)?).copied(),
        };
        let count = if given.is_empty() { own.len() } else { given.len() };
        let progress = Some(self.getopts_progress).filter(|at| at.arguments_taken <= count);
        let GetoptsProgress { arguments_taken, letters_left } = progress.unwrap_or_default();
        let mut next = arguments_taken + 1;
        let before = argument(arguments_taken).unwrap_or_default();
        let mut letters = &before[before.len().saturating_sub(letters_left)..];
        if letters.is_empty()
            && let Some([b'-', rest @ ..]) = argument(next).filter(|text| text.len() > 1)
        {
            (letters, next) = (if rest == b"-" { b"" } else { rest }, next + 1);
        }
        let (is_silent, letter) = (known.starts_with(b":"), letters.split_off_first().copied());
        let place = letter
            .and_then(|letter| known.iter().position(|other| *other == letter && letter != b':'));
        let (mut result, mut value) = (letter.unwrap_or(b'?'), Some(&b""[..]));
        if place.is_some_and(|place| known.get(place + 1) == Some(&b':')) {
            // The value is the rest of this argument, or else the next one.
            if letters.is_empty() {
                value = argument(next);
                if value.is_some() {
                    next += 1;
                }
            } else {
                value = Some(std::mem::take(&mut letters));
            }
        }
        if let Some(wrong) = letter.as_ref().filter(|_| place.is_none() || value.is_none()) {
            let shown = char::from(*wrong);
            let complaint = match place {
                _ if is_silent => String::new(),
                Some(_) => format!("No arg for -{shown} option\n"),
                None => format!("Illegal option -{shown}\n"),
            };
            // dash puts neither its name nor the line before these.
            self.process.print_error(complaint).await?;
            result = if is_silent && place.is_some() { b':' } else { b'?' };
            value = is_silent.then(|| std::slice::from_ref(wrong));
        }
        match value {
            _ if letter.is_none() => {}
            Some(value) => self.set("OPTARG", value).await?,
            None => drop(Arc::make_mut(&mut self.variables).remove("OPTARG")),
        }
        self.set("OPTIND", next.to_string().as_bytes()).await?;
        // If the name cannot be set, dash starts anew the next time.
        self.getopts_progress = GetoptsProgress::default();
        let name = self.checked_name(name).await?;
        self.set(name, &[result]).await?;
        self.getopts_progress =
            GetoptsProgress { arguments_taken: next - 1, letters_left: letters.len() };
        Ok(letter.is_none().into())
    }
}
