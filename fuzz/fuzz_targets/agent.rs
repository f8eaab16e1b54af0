//! The target in `src/targets/agent.rs`, for cargo-fuzz.
#![cfg_attr(any(fuzzing, feature = "libfuzzer"), no_main)]

wiredouble_fuzz::program!(agent);
