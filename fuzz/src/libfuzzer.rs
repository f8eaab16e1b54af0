//! What makes a libFuzzer program of a target.
//!
//! `--seeds=FOLDER` first writes the target's seeds there. libFuzzer leaves flags with two dashes
//! alone.

use std::path::Path;
use std::time::Duration;

pub use libfuzzer_sys as sys;
use libfuzzer_sys::{Corpus, fuzzer_mutate};
use rustix::time::{ClockId, clock_gettime};
use wiredouble::model::Rng;
use wiredouble_conformance::internal::built_in;

use crate::{TARGETS, Target, mutate};

/// An input that takes longer is tried but not kept, since its mutations would take all the time.
const SLOWEST_KEPT: Duration = Duration::from_millis(5);

/// An input that takes longer is a finding. Unlike libFuzzer's timeout, load does not count.
const SLOWEST_ALLOWED: Duration = Duration::from_secs(10);

/// The program of one target.
#[macro_export]
macro_rules! program {
    ($name:literal) => {
        use $crate::libfuzzer::{Fuzzer, sys as libfuzzer_sys};

        static FUZZER: std::sync::LazyLock<Fuzzer> = std::sync::LazyLock::new(|| {
            Fuzzer::new($name, include_str!(concat!("../dictionaries/", $name, ".dict")))
        });

        libfuzzer_sys::fuzz_target!(
            init: FUZZER.write_seeds(),
            |input: &[u8]| -> libfuzzer_sys::Corpus { FUZZER.run(input) }
        );
        libfuzzer_sys::fuzz_mutator!(|data: &mut [u8], size: usize, most: usize, seed: u32| {
            FUZZER.mutate(data, size, most, seed)
        });
        libfuzzer_sys::fuzz_crossover!(|first: &[u8], second: &[u8], out: &mut [u8], seed: u32| {
            Fuzzer::cross(first, second, out, seed)
        });
    };
}

pub struct Fuzzer {
    target: &'static Target,
    /// The entries of the dictionary that need no escape.
    words: Vec<String>,
}

impl Fuzzer {
    /// `dictionary` is used unless `-dict=` names another.
    pub fn new(name: &str, dictionary: &str) -> Self {
        let given = flag("-dict=").and_then(|path| std::fs::read_to_string(path).ok());
        let entries = given.as_deref().unwrap_or(dictionary).lines();
        Self {
            target: TARGETS.iter().find(|target| target.name == name).expect(name),
            words: entries
                .filter(|it| !it.contains('\\'))
                .map(|it| it.trim_matches('"').into())
                .collect(),
        }
    }

    pub fn write_seeds(&self) {
        let Some(folder) = flag("--seeds=") else { return };
        // The processes of fork mode get the same flags.
        if Path::new(&folder).join("seed-0").exists() {
            return;
        }
        let vectors = built_in().expect("the built-in vectors are sound");
        for (number, seed) in vectors.iter().flat_map(self.target.seeds).enumerate() {
            let path = Path::new(&folder).join(format!("seed-{number}"));
            std::fs::write(&path, seed).unwrap_or_else(|why| panic!("{}: {why}", path.display()));
        }
    }

    pub fn run(&self, input: &[u8]) -> Corpus {
        let start = processor_time();
        (self.target.run)(input);
        let time = processor_time() - start;
        assert!(time <= SLOWEST_ALLOWED, "the input took {time:?} of processor time");
        if time <= SLOWEST_KEPT { Corpus::Keep } else { Corpus::Reject }
    }

    pub fn mutate(&self, data: &mut [u8], size: usize, most: usize, seed: u32) -> usize {
        if seed.is_multiple_of(2) {
            return fuzzer_mutate(data, size, most);
        }
        let mutated = mutate::mutated(&data[..size], &self.words, &mut Rng::seeded(seed.into()));
        fill(&mut data[..most], &mutated)
    }

    pub fn cross(first: &[u8], second: &[u8], out: &mut [u8], seed: u32) -> usize {
        fill(out, &mutate::crossed(first, second, &mut Rng::seeded(seed.into())))
    }
}

fn flag(prefix: &str) -> Option<String> {
    std::env::args().find_map(|word| word.strip_prefix(prefix).map(str::to_owned))
}

fn processor_time() -> Duration {
    clock_gettime(ClockId::ProcessCPUTime).try_into().unwrap_or_default()
}

/// Copies as much as fits, and says how much that was.
fn fill(buffer: &mut [u8], bytes: &[u8]) -> usize {
    let count = buffer.len().min(bytes.len());
    buffer[..count].copy_from_slice(&bytes[..count]);
    count
}
