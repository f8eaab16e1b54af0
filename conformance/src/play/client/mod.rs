//! Plays a vector's client against a server.

mod fill_in;
mod session;

use std::time::{Duration, Instant};

use anyhow::{Context, Result, bail};
use wiredouble::text::Printable;

pub use self::fill_in::fill_in;
use self::session::{OwnTrouble, Session};
use super::Outcome;
use super::mismatch::Mismatch;
use crate::vector::{Step, Vector};
use crate::wire::{NoAccess, Target};

const BETWEEN_RETRIES: Duration = Duration::from_millis(25);

#[derive(Debug)]
struct WrongAnswer {
    place: String,
    mismatch: Mismatch,
}

impl std::fmt::Display for WrongAnswer {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        write!(f, "{}: the answer differs\n{}", self.place, self.mismatch)
    }
}

/// Runs a conversation against `daemon`, then its cleanup.
pub fn play_client(vector: &Vector, profile: Option<&str>, target: &Target) -> Outcome {
    let mut session = match Session::new(vector, target) {
        Ok(session) => session,
        Err(error) => return Outcome::trouble(error),
    };
    let played = play(&mut session, vector, profile, target.timeout);
    let outcome = match (played, session.clean_up()) {
        (Err(error), _) if error.is::<OwnTrouble>() || error.is::<NoAccess>() => {
            Outcome::trouble(error)
        }
        (Ok(()), Err(error)) => Outcome::trouble(error.context("the cleanup failed")),
        (played, _) => {
            let wrong = played.as_ref().err().and_then(|error| error.downcast_ref::<WrongAnswer>());
            let mismatch = wrong.map(|wrong| Box::new(wrong.mismatch.clone()));
            Outcome { mismatch, ..Outcome::of(played) }
        }
    };
    Outcome { trace: session.trace, ..outcome }
}

fn play(
    session: &mut Session<'_>,
    vector: &Vector,
    profile: Option<&str>,
    timeout: Duration,
) -> Result<()> {
    for (number, step) in (1..).zip(&vector.steps) {
        let place = || format!("step {number} of {}", vector.steps.len());
        if let Some(mismatch) = play_step(session, step, profile, timeout).with_context(place)? {
            let request = session.request.split(|byte| *byte == b'\n').next().unwrap_or_default();
            let request = Printable(&request[..request.len().min(100)]);
            let after = if step.send.0.is_empty() { "".into() } else { format!(", `{request}`") };
            bail!(WrongAnswer { place: place() + &after, mismatch });
        }
    }
    match session.surplus() {
        Some(mismatch) => bail!("after the last step: the server sent more\n{mismatch}"),
        None => Ok(()),
    }
}

fn play_step(
    session: &mut Session<'_>,
    step: &Step,
    profile: Option<&str>,
    timeout: Duration,
) -> Result<Option<Mismatch>> {
    let expectation = step.expectation(profile).context("it has no `expect` for this profile");
    let expectation = expectation.context(OwnTrouble)?;
    let deadline = Instant::now() + timeout;
    loop {
        session.measure(expectation)?;
        session.send(step)?;
        let (mut seen, mismatch) = session.expect(&step.on, expectation)?;
        if mismatch.is_none() || !step.retry || Instant::now() > deadline {
            return Ok(mismatch);
        }
        // The rest of this answer must not be taken for the beginning of the next.
        while !seen.last().is_some_and(|last| session.is_final(last)) && Instant::now() < deadline {
            seen = vec![session.receive(&step.on, None)];
        }
        std::thread::sleep(BETWEEN_RETRIES);
    }
}
