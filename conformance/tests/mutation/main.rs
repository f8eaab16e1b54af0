//! Measures the vectors: corrupts one key, column, status or field in every answer that has it, and
//! looks for a vector that fails. What none catches must be listed in `survivors.txt`.
//!
//! `cargo test -p wiredouble-conformance --test mutation -- --ignored --nocapture` prints the score.
#![cfg(all(feature = "agent", feature = "varnish", feature = "vici"))]

mod corruption;
mod proxy;
mod sites;

use std::collections::{BTreeMap, BTreeSet};
use std::sync::Mutex;
use std::time::{Duration, Instant};

use rstest::rstest;
use wiredouble_conformance::internal::{
    EmulatorOptions, Outcome, Target, Vector, Verdict, built_in, parse_file, play_client,
    protocol_of,
};

use self::corruption::Corruption;

const SURVIVORS: &str = include_str!("survivors.txt");

/// A step that is tried again until it passes takes all of this to fail.
const HASTE: Duration = Duration::from_millis(500);
const PATIENCE: Duration = Duration::from_secs(30);

const TRIES: usize = 5;

/// A site's name, and what is done to it.
type Mutant = (String, Corruption);

/// Plays a vector against a new emulator, whose answers go through `edit` with their requests.
fn play(vector: &Vector, timeout: Duration, edit: &proxy::Edit<'_>) -> Outcome {
    let profile = vector.dialect.profiles().first().copied();
    let options =
        EmulatorOptions { profile, seed: Some(1), is_isolated: true, ..EmulatorOptions::default() };
    let emulator = protocol_of(vector).start_for(vector, &options).unwrap();
    let real = emulator.target();
    proxy::between(vector.dialect, &real.endpoint, edit, |endpoint| {
        play_client(vector, profile, &Target { endpoint, timeout, ..real.clone() })
    })
}

/// Nothing judges the answers to a cleanup, and each play has an emulator of its own.
fn without_cleanup(vector: Vector) -> Vector {
    let mut file: toml_edit::DocumentMut = vector.to_toml().parse().unwrap();
    file["vector"][0].as_table_mut().unwrap().remove("cleanup");
    parse_file(&vector.place, &file.to_string()).unwrap().remove(0)
}

/// The mutants that would change some answer of the vector's.
fn mutants_of(vector: &Vector) -> BTreeSet<Mutant> {
    let found = Mutex::new(BTreeSet::new());
    let outcome = play(vector, PATIENCE, &|request, answer, _| {
        let (sites, mut found) =
            (sites::of(vector.dialect, request, answer), found.lock().unwrap());
        for name in BTreeSet::from_iter(sites.iter().map(|site| &site.name)) {
            let is_possible =
                |how: &Corruption| how.apply(vector.dialect, answer, &sites, name, 1).is_some();
            found.extend(
                Corruption::ALL.into_iter().filter(is_possible).map(|how| (name.clone(), how)),
            );
        }
        None
    });
    assert_eq!(outcome.verdict, Verdict::Pass, "{}: {}", vector.id, outcome.detail);
    found.into_inner().unwrap()
}

fn catches(vector: &Vector, (name, how): &Mutant) -> bool {
    let edit = |request: &[u8], answer: &[u8], number| {
        how.apply(vector.dialect, answer, &sites::of(vector.dialect, request, answer), name, number)
    };
    let mut outcome = play(vector, HASTE, &edit);
    // An answer that was merely slow catches nothing.
    if outcome.detail.contains("in time") || outcome.detail.contains("never came") {
        outcome = play(vector, PATIENCE, &edit);
    }
    outcome.verdict == Verdict::Fail
}

fn in_parallel<T: Sync, R: Send>(items: &[T], work: impl Fn(&T) -> R + Sync) -> Vec<R> {
    let (queue, results) = (Mutex::new(items.iter().enumerate()), Mutex::new(BTreeMap::new()));
    let next = || queue.lock().unwrap().next();
    std::thread::scope(|scope| {
        for _ in 0..4 {
            scope.spawn(|| {
                while let Some((place, item)) = next() {
                    let result = work(item);
                    results.lock().unwrap().insert(place, result);
                }
            });
        }
    });
    results.into_inner().unwrap().into_values().collect()
}

/// The lines of `survivors.txt` for a protocol. Each must stand under a reason.
fn listed(protocol: &str) -> BTreeSet<String> {
    let mut lines = BTreeSet::new();
    for paragraph in SURVIVORS.split("\n\n").skip(1) {
        let is_excused = paragraph.starts_with("# Prose: ") || paragraph.starts_with("# Host: ");
        assert!(is_excused, "a survivor is prose or a fact of the host:\n{paragraph}");
        lines.extend(paragraph.lines().filter(|line| line.starts_with(protocol)).map(String::from));
    }
    lines
}

#[rstest]
#[ignore = "takes a minute or two"]
fn only_the_listed_mutants_survive(#[values("agent", "varnish", "vici")] protocol: &str) {
    let is_played = |vector: &Vector| {
        let default = vector.dialect.profiles().first().copied();
        vector.dialect.name() == protocol
            && vector.is_conversation()
            && vector.runs().contains(&default)
    };
    let vectors: Vec<_> =
        built_in().unwrap().into_iter().filter(is_played).map(without_cleanup).collect();
    let surveyed = in_parallel(&vectors, |vector| {
        let start = Instant::now();
        let mutants = mutants_of(vector);
        let retries = vector.to_toml().contains("\nretry = true");
        (mutants, start.elapsed() + if retries { HASTE } else { Duration::ZERO })
    });
    let mut quickest_first: Vec<_> = vectors.iter().zip(surveyed).collect();
    quickest_first.sort_by_key(|(_, (_, time))| *time);
    let mut witnesses: BTreeMap<Mutant, Vec<&Vector>> = BTreeMap::new();
    for (vector, (mutants, _)) in quickest_first {
        for mutant in mutants {
            witnesses.entry(mutant).or_default().push(vector);
        }
    }

    let mutants: Vec<_> = witnesses.into_iter().collect();
    let listed = listed(protocol);
    let caught = in_parallel(&mutants, |(mutant @ (site, how), vectors)| {
        let line = listed.iter().find_map(|line| line.strip_prefix(&format!("{protocol} {site}:")));
        let is_listed = line.is_some_and(|ways| ways.split(' ').any(|way| way == how.to_string()));
        // Whether a time that is wrong by a second is caught depends on whether a second ticks
        // meanwhile. So a result that the list does not foresee must come every time.
        let is_unforeseen = |_| vectors.iter().any(|it| catches(it, mutant)) == is_listed;
        (0..TRIES).all(is_unforeseen) == is_listed
    });

    let mut by_site: BTreeMap<&str, String> = BTreeMap::new();
    for (((site, how), _), _) in mutants.iter().zip(&caught).filter(|(_, is_caught)| !**is_caught) {
        *by_site.entry(site).or_default() += &format!(" {how}");
    }
    let survivors: BTreeSet<_> =
        by_site.iter().map(|(site, how)| format!("{protocol} {site}:{how}")).collect();
    let sites = BTreeSet::from_iter(mutants.iter().map(|((site, _), _)| site)).len();
    let killed = caught.iter().filter(|is_caught| **is_caught).count();
    println!(
        "{protocol}: {killed} of {} mutants caught, at {sites} sites. These survive:",
        mutants.len()
    );
    for line in &survivors {
        println!("  {line}");
    }
    let unlisted: Vec<_> = survivors.difference(&listed).collect();
    let stale: Vec<_> = listed.difference(&survivors).collect();
    assert!(
        unlisted.is_empty() && stale.is_empty(),
        "not listed: {unlisted:#?}\nlisted in vain: {stale:#?}"
    );
    assert!(sites > 50, "the sites are no longer found");
}
