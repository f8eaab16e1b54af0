//! Every conversation against the real daemon of each profile, each as a test of its own.

use std::sync::{Arc, Mutex};

use libtest_mimic::{Arguments, Trial};
use wiredouble_conformance::internal::{Verdict, built_in, play_client};
use wiredouble_live::Pool;

fn main() -> std::process::ExitCode {
    // A test takes a pool for itself while it runs, so no two share a daemon.
    let pools: Arc<Mutex<Vec<Pool>>> = Arc::default();
    let mut trials = Vec::new();
    for vector in built_in().unwrap().leak().iter().filter(|vector| vector.is_conversation()) {
        for profile in vector.runs() {
            let pools = Arc::clone(&pools);
            let run = move || {
                let mut pool = pools.lock().unwrap().pop().unwrap_or_default();
                // Where both daemons act, their messages race, and a rare run takes another turn.
                let mut tries_left = if vector.setup.contains_key("peer") { 3 } else { 1 };
                loop {
                    let daemon = pool.get(vector, profile).map_err(|error| format!("{error:#}"))?;
                    let outcome = play_client(vector, profile, &daemon);
                    tries_left -= 1;
                    match outcome.verdict {
                        Verdict::Pass => break,
                        _ if tries_left == 0 => return Err(outcome.detail.into()),
                        _ => eprintln!("{} is tried again", vector.label(profile)),
                    }
                }
                pools.lock().unwrap().push(pool);
                Ok(())
            };
            trials.push(Trial::test(vector.label(profile), run).with_ignored_flag(true));
        }
    }
    libtest_mimic::run(&Arguments::from_args(), trials).exit_code()
}
