//! Every target in one libFuzzer program, chosen by `--target=NAME`.
//!
//! `--seeds=FOLDER` first writes the target's seeds there. libFuzzer leaves flags with two dashes
//! alone, and hands them on to the processes of its fork and merge modes.
#![no_main]

mod mutate;

use std::path::Path;
use std::sync::LazyLock;
use std::time::Duration;

use libfuzzer_sys::{Corpus, fuzz_crossover, fuzz_mutator, fuzz_target, fuzzer_mutate};
use rustix::time::{ClockId, clock_gettime};
use wiredouble::model::Rng;
use wiredouble_conformance::internal::built_in;
use wiredouble_fuzz::{TARGETS, Target};

/// An input that takes longer is tried but not kept, since its mutations would take all the time.
const SLOWEST_KEPT: Duration = Duration::from_millis(20);

/// An input that takes longer is a finding. Unlike libFuzzer's timeout, load does not count.
const SLOWEST_ALLOWED: Duration = Duration::from_secs(10);

static TARGET: LazyLock<&Target> = LazyLock::new(|| {
    let name = flag("--target=").unwrap_or_default();
    TARGETS.iter().find(|target| target.name == name).unwrap_or_else(|| {
        eprintln!("--target= takes one of: {}", TARGETS.map(|target| target.name).join(" "));
        std::process::exit(2)
    })
});

/// The entries of the dictionary that need no escape.
static WORDS: LazyLock<Vec<String>> = LazyLock::new(|| {
    let dictionary = flag("-dict=").and_then(|path| std::fs::read_to_string(path).ok());
    let entries = dictionary.iter().flat_map(|text| text.lines());
    entries.filter(|line| !line.contains('\\')).map(|line| line.trim_matches('"').into()).collect()
});

fn flag(prefix: &str) -> Option<String> {
    std::env::args().find_map(|word| word.strip_prefix(prefix).map(str::to_owned))
}

fn write_seeds(folder: &Path) {
    let vectors = built_in().expect("the built-in vectors are sound");
    for (number, seed) in vectors.iter().flat_map(TARGET.seeds).enumerate() {
        let path = folder.join(format!("seed-{number}"));
        std::fs::write(&path, seed).unwrap_or_else(|why| panic!("{}: {why}", path.display()));
    }
}

fn processor_time() -> Duration {
    clock_gettime(ClockId::ThreadCPUTime).try_into().unwrap_or_default()
}

fuzz_target!(
    init: {
        LazyLock::force(&TARGET);
        flag("--seeds=").inspect(|folder| write_seeds(Path::new(folder)));
    },
    |input: &[u8]| -> Corpus {
        let start = processor_time();
        (TARGET.run)(input);
        let time = processor_time() - start;
        assert!(time <= SLOWEST_ALLOWED, "the input took {time:?} of processor time");
        if time <= SLOWEST_KEPT { Corpus::Keep } else { Corpus::Reject }
    }
);

/// Copies as much as fits, and says how much that was.
fn fill(buffer: &mut [u8], bytes: &[u8]) -> usize {
    buffer.iter_mut().zip(bytes).map(|(to, from)| *to = *from).count()
}

fuzz_mutator!(|data: &mut [u8], size: usize, most: usize, seed: u32| {
    let rng = &mut Rng::seeded(seed.into());
    if rng.chance(1, 2) {
        return fuzzer_mutate(data, size, most);
    }
    let mutated = mutate::mutated(&data[..size], &WORDS, rng);
    fill(&mut data[..most], &mutated)
});

fuzz_crossover!(|first: &[u8], second: &[u8], out: &mut [u8], seed: u32| {
    fill(out, &mutate::crossed(first, second, &mut Rng::seeded(seed.into())))
});
