//! Gives realistic VCLs, each with one edit, to the real varnishd and to the emulator.
//!
//! `WIREDOUBLE_PROGRAMS` says how many under each profile, and `WIREDOUBLE_SEED` which is the first.

#![cfg(feature = "varnish")]

mod bench;
mod edit;
mod init;

use std::collections::BTreeMap;

use anyhow::Result;
use rstest::rstest;
use wiredouble::model::Rng;
use wiredouble_live::setting;

use self::bench::{Bench, Verdicts};

const SHARDS: &str = include_str!("sound/shards.vcl");

/// Debian has no varnish-modules for 9.0, which has more of its own to try.
fn sound(profile: &str) -> &'static [&'static str] {
    match profile {
        "9.0" => &[include_str!("sound/refresh.vcl"), SHARDS],
        _ => &[
            include_str!("sound/shop.vcl"),
            include_str!("sound/edge.vcl"),
            SHARDS,
            include_str!("sound/legacy.vcl"),
        ],
    }
}

#[rstest]
#[ignore = "needs root, varnishd and varnish-modules"]
fn sound_programs_load_with_nothing_assumed(
    #[values("7.1", "7.7", "9.0")] profile: &str,
) -> Result<()> {
    let mut bench = Bench::start(profile)?;
    for program in sound(profile) {
        let Verdicts { real, emulated, assumptions } = bench.load(program)?;
        assert_eq!((real.0, assumptions), (200, Vec::new()), "{}", real.1);
        assert_eq!(emulated, real);
    }
    Ok(())
}

#[rstest]
#[ignore = "needs root, varnishd and varnish-modules"]
fn edited_programs_get_the_real_verdict(
    #[values("7.1", "7.7", "9.0")] profile: &str,
) -> Result<()> {
    let (count, first) = (setting("WIREDOUBLE_PROGRAMS", 80), setting("WIREDOUBLE_SEED", 1));
    let (mut bench, mut tally) = (Bench::start(profile)?, BTreeMap::<String, u64>::new());
    let sound = sound(profile);
    for seed in first..first + count {
        let mut rng = Rng::seeded(seed);
        let (program, edit) = edit::one(sound[rng.below(sound.len())], sound, &mut rng);
        let Verdicts { real, emulated, assumptions } = bench.load(&program)?;
        let kind = match (real.0 == emulated.0, assumptions.is_empty()) {
            (true, _) => real.0.to_string(),
            (false, false) => "unlike, but assumed".into(),
            (false, true) => {
                println!(
                    "{profile}, seed {seed}: {edit}\nreal: {:.400}\nours: {:.400}\n",
                    format!("{real:?}"),
                    format!("{emulated:?}")
                );
                "unlike".into()
            }
        };
        *tally.entry(kind).or_default() += 1;
        *tally.entry("with an assumption".into()).or_default() +=
            u64::from(!assumptions.is_empty());
    }
    println!("varnishd {profile}: {tally:?}");
    assert_eq!(tally.get("unlike"), None);
    assert!(tally["200"] >= count / 10 && tally["106"] >= count / 3);
    assert!(tally["with an assumption"] <= count / 10);
    Ok(())
}
