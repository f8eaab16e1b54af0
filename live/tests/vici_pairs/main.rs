//! Gives generated pairs of configurations to two real charons, and to the emulator and its peer.
//! Both sides then act, and after each action all that a client sees must be the same.
//!
//! `WIREDOUBLE_PAIRS` says how many under each profile, and `WIREDOUBLE_SEED` which is the first.
//! `WIREDOUBLE_RUNS` says how often a pair that differs is tried.

#![cfg(feature = "vici")]

mod bench;
mod cases;
mod draft;
mod logins;
mod plan;
mod timers;
mod view;

use std::time::Duration;

use anyhow::{Context, Result};
use rstest::rstest;
use wiredouble_live::setting;
use wiredouble_live::vici::EAGER;

use self::bench::{Bench, Outcome};
use self::plan::{Plan, Step};

/// A pair mostly waits, so several run at once.
const WORKERS: u64 = 3;

/// A pair whose race is in the journal is given up sooner than one whose events may merely have
/// come in another order several times over.
const RUNS_OF_A_RACE: u64 = 16;

impl Plan {
    /// Debian builds 6.1 without IKEv1.
    fn outcome_if_sound(&self, profile: &str) -> Outcome {
        let is_ikev1 = |step: &Step| step.arguments.to_string().contains("version = 1");
        if profile == "6.1" && self.loads.iter().any(is_ikev1) {
            Outcome::Failed
        } else {
            Outcome::Up
        }
    }
}

/// The real daemons' threads race, and the emulator's seed stands in for that. So a pair differs
/// only if none of several runs is the same, and is then judged by the run that got furthest.
fn play(profile: &str, plan: &Plan, name: &str) -> Result<Outcome> {
    play_with(profile, "eap-md5", plan, name)
}

fn play_with(profile: &str, method: &str, plan: &Plan, name: &str) -> Result<Outcome> {
    let runs = setting("WIREDOUBLE_RUNS", 64);
    let mut furthest: Option<(usize, Outcome)> = None;
    for run in 1..=runs {
        let mut bench = Bench::with(profile, EAGER, method, run, plan.is_over_ipv6)?;
        if method == "eap-mschapv2" {
            // charon waits two seconds before it refuses a password.
            bench.patience = Duration::from_secs(5);
        }
        let outcome = match bench.play(plan)? {
            Outcome::Different(_) if bench.has_raced() => Outcome::Raced,
            Outcome::Different(lines) => {
                Outcome::Different(format!("{lines}\n{}\n{}", plan.summary, bench.logs()))
            }
            same => {
                if run > 1 {
                    println!("{name} took {run} runs of charon {profile}");
                }
                return Ok(same);
            }
        };
        if furthest.as_ref().is_none_or(|(actions, _)| bench.actions_alike >= *actions) {
            furthest = Some((bench.actions_alike, outcome));
        }
        if run >= RUNS_OF_A_RACE && matches!(furthest, Some((_, Outcome::Raced))) {
            break;
        }
    }
    let (_, outcome) = furthest.context("WIREDOUBLE_RUNS is 0")?;
    if let Outcome::Different(report) = &outcome {
        println!("charon {profile} differs with {name}: {report}\n");
    }
    Ok(outcome)
}

#[rstest]
#[ignore = "needs root and charon"]
fn generated_pairs_negotiate_as_real_ones_do(
    #[values("5.9", "6.0", "6.1")] profile: &str,
) -> Result<()> {
    let (count, first) = (setting("WIREDOUBLE_PAIRS", 40), setting("WIREDOUBLE_SEED", 1));
    let outcomes = std::thread::scope(|scope| {
        let play_share = |worker| {
            let seeds = (first + worker..first + count).step_by(WORKERS as usize);
            let play_seed = move |seed| play(profile, &Plan::drawn(seed), &format!("seed {seed}"));
            scope.spawn(move || seeds.map(play_seed).collect::<Result<Vec<_>>>())
        };
        let workers: Vec<_> = (0..WORKERS).map(play_share).collect();
        workers
            .into_iter()
            .map(|worker| worker.join().expect("it has panicked"))
            .collect::<Result<Vec<_>>>()
    })?;
    let outcomes: Vec<_> = outcomes.into_iter().flatten().collect();
    let [up, failed, unsupported, raced] =
        [Outcome::Up, Outcome::Failed, Outcome::Unsupported, Outcome::Raced]
            .map(|kind| outcomes.iter().filter(|it| **it == kind).count() as u64);
    let different = count - up - failed - unsupported - raced;
    println!(
        "charon {profile}: {up} up, {failed} failed, {unsupported} unsupported, {raced} raced, {different} different"
    );
    assert_eq!(different, 0);
    assert!(up >= count / 3 && failed >= count / 5);
    assert!(unsupported.max(raced) <= count.div_ceil(50));
    Ok(())
}
