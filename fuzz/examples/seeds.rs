//! Writes the inputs that the vectors give for a target into a folder, as `fuzz/run` needs them.

use std::error::Error;
use std::path::Path;

use wiredouble_conformance::internal::built_in;
use wiredouble_fuzz::TARGETS;

fn main() -> Result<(), Box<dyn Error>> {
    let arguments: Vec<_> = std::env::args().skip(1).collect();
    let [name, folder] = &arguments[..] else { return Err("usage: seeds TARGET FOLDER".into()) };
    let target = TARGETS.iter().find(|target| target.name == name).ok_or("no such target")?;
    for (number, seed) in built_in()?.iter().flat_map(target.seeds).enumerate() {
        let path = Path::new(folder).join(format!("seed-{number}"));
        std::fs::write(&path, seed).map_err(|why| format!("{}: {why}", path.display()))?;
    }
    Ok(())
}
