//! The target in `src/targets/varnishd.rs`, for cargo-fuzz.
#![cfg_attr(any(fuzzing, feature = "libfuzzer"), no_main)]

wiredouble_fuzz::program!(varnishd);
