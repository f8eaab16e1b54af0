//! Replays every input that a campaign kept, and every one that once found something.

use std::path::{Path, PathBuf};

use libtest_mimic::{Arguments, Trial};
use wiredouble::model::Rng;
use wiredouble_conformance::internal::built_in;
use wiredouble_fuzz::{GENERATORS, Generator, TARGETS, Target};

fn files(folder: &str, target: &Target) -> Vec<PathBuf> {
    let folder = Path::new(env!("CARGO_MANIFEST_DIR")).join(folder).join(target.name);
    folder.read_dir().into_iter().flatten().map(|entry| entry.unwrap().path()).collect()
}

fn replay(name: String, target: &'static Target, files: Vec<PathBuf>) -> Trial {
    Trial::test(name, move || {
        assert!(!files.is_empty(), "there is no input");
        for file in files {
            let input = std::fs::read(&file)?;
            std::panic::catch_unwind(|| (target.run)(&input)).map_err(|_| file.display())?;
        }
        Ok(())
    })
}

/// A grammar is of use only if what it draws often succeeds, and sometimes fails.
fn draw((name, generator): (&'static str, Generator)) -> Trial {
    Trial::test(format!("drawn/{name}"), move || {
        let successes = (0..200).filter(|seed| generator(&Rng::seeded(*seed).bytes(200))).count();
        println!("{name}: {successes} of 200 succeed");
        assert!((50..=190).contains(&successes));
        Ok(())
    })
}

/// Only the control channel has nothing like it in the vectors.
fn seed() -> Trial {
    Trial::test("seeds", || {
        let vectors = built_in()?;
        for target in TARGETS.iter().filter(|target| target.name != "control") {
            (target.run)(&vectors.iter().flat_map(target.seeds).next().ok_or(target.name)?);
        }
        Ok(())
    })
}

fn main() {
    let mut trials = Vec::from(GENERATORS.map(draw));
    trials.push(seed());
    for target in &TARGETS {
        trials.push(replay(format!("corpus/{}", target.name), target, files("../corpus", target)));
        for file in files("regressions", target) {
            let name =
                format!("regression/{}/{}", target.name, file.file_name().unwrap().display());
            trials.push(replay(name, target, vec![file]));
        }
    }
    libtest_mimic::run(&Arguments::from_args(), trials).exit()
}
