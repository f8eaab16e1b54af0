//! What makes a libFuzzer program of a target.
//!
//! A program links its own target alone, since libFuzzer looks at the counters of all linked code
//! after each input.

use std::time::Duration;

pub use libfuzzer_sys as sys;
use libfuzzer_sys::{Corpus, fuzzer_mutate};
use rustix::time::{ClockId, clock_gettime};
use wiredouble::model::Rng;

use crate::mutate;

/// An input that takes longer is tried but not kept, since its mutations would take all the time.
const SLOWEST_KEPT: Duration = Duration::from_millis(5);

/// An input that takes longer is a finding. Unlike libFuzzer's timeout, load does not count.
const SLOWEST_ALLOWED: Duration = Duration::from_secs(10);

/// An input of up to so many bytes is never cut.
const SHORT: usize = 128;

/// The program of one target.
#[macro_export]
macro_rules! program {
    ($name:ident) => {
        use $crate::libfuzzer::{Fuzzer, sys as libfuzzer_sys};

        static FUZZER: std::sync::LazyLock<Fuzzer> = std::sync::LazyLock::new(|| {
            let dictionary = include_str!(concat!("../dictionaries/", stringify!($name), ".dict"));
            Fuzzer::new($crate::targets::$name::run, dictionary)
        });

        libfuzzer_sys::fuzz_target!(|input: &[u8]| -> libfuzzer_sys::Corpus { FUZZER.run(input) });
        libfuzzer_sys::fuzz_mutator!(|data: &mut [u8], size: usize, most: usize, seed: u32| {
            FUZZER.mutate(data, size, most, seed)
        });
        libfuzzer_sys::fuzz_crossover!(|first: &[u8], second: &[u8], out: &mut [u8], seed: u32| {
            Fuzzer::cross(first, second, out, seed)
        });
    };
}

pub struct Fuzzer {
    target: fn(&[u8]),
    /// The entries of the dictionary that need no escape.
    words: Vec<String>,
}

impl Fuzzer {
    /// `dictionary` is used unless `-dict=` names another.
    pub fn new(target: fn(&[u8]), dictionary: &str) -> Self {
        let given = flag("-dict=").and_then(|path| std::fs::read_to_string(path).ok());
        let entries = given.as_deref().unwrap_or(dictionary).lines();
        Self {
            target,
            words: entries
                .filter(|it| !it.contains('\\'))
                .map(|it| it.trim_matches('"').into())
                .collect(),
        }
    }

    pub fn run(&self, input: &[u8]) -> Corpus {
        let start = processor_time();
        (self.target)(input);
        let time = processor_time() - start;
        assert!(time <= SLOWEST_ALLOWED, "the input took {time:?} of processor time");
        if time <= SLOWEST_KEPT { Corpus::Keep } else { Corpus::Reject }
    }

    pub fn mutate(&self, data: &mut [u8], size: usize, most: usize, seed: u32) -> usize {
        let rng = &mut Rng::seeded(seed.into());
        let mutated = match rng.below(5) {
            // Most other changes add to an input, which would grow ever slower.
            0 if size > SHORT => mutate::shortened(&data[..size], rng),
            0..=2 => mutate::mutated(&data[..size], &self.words, rng),
            _ => return fuzzer_mutate(data, size, most),
        };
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
