//! Runs generated scripts on the simulated guest and on the native one.
//!
//! The scripts come from a fixed, harmless grammar, and work in a folder of the sandbox's own /tmp.
//! `WIREDOUBLE_SCRIPTS` says how many, and `WIREDOUBLE_SEED` which is the first.

#![cfg(feature = "agent")]

mod bench;

use anyhow::Result;
use wiredouble::model::Rng;
use wiredouble_fuzz::grammar::HARMLESS_SCRIPTS;
use wiredouble_live::setting;

use self::bench::{Verdict, compare};

/// A race is no excuse: the simulated guest's order must be one that the native guest can take.
fn compare_until_the_race_is_alike(script: &str) -> Result<Verdict> {
    let mut tries = (0..50).map(|_| compare(script.as_bytes()));
    tries.find(|verdict| !matches!(verdict, Ok(Verdict::Raced))).unwrap_or(Ok(Verdict::Raced))
}

#[test]
#[ignore = "needs root and bubblewrap"]
fn generated_scripts_differ_only_where_the_journal_says_so() -> Result<()> {
    let (count, first) = (setting("WIREDOUBLE_SCRIPTS", 300), setting("WIREDOUBLE_SEED", 1));
    let start = std::env::var("WIREDOUBLE_RULE").unwrap_or("script".into());
    let (mut succeeded, mut failed, mut unsupported, mut different) = (0, 0, 0, 0);
    for seed in first..first + count {
        let mut rng = Rng::seeded(seed);
        let script = HARMLESS_SCRIPTS.draw(&start, &mut |count| rng.below(count));
        match compare_until_the_race_is_alike(&script)? {
            Verdict::Equal { status: 0 } => succeeded += 1,
            Verdict::Equal { .. } => failed += 1,
            Verdict::Unsupported => unsupported += 1,
            Verdict::Raced => panic!("seed {seed} differs however its race goes: {script}"),
            Verdict::Different(how) => {
                println!("seed {seed}: {script}\n{how}");
                different += 1;
            }
        }
    }
    println!(
        "{succeeded} succeed alike, {failed} fail alike, {unsupported} unsupported, {different} different"
    );
    assert_eq!(different, 0);
    assert!(unsupported <= count / 10 && succeeded >= count / 4 && failed >= count / 10);
    Ok(())
}
