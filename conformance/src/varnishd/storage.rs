//! `-s`. 7.1 opens its storages at once, and 7.7 each time that a child starts.

use std::fs::{File, OpenOptions};
use std::os::unix::fs::{MetadataExt, OpenOptionsExt};
use std::path::Path;

use anyhow::{Context, Result, anyhow, bail, ensure};
use wiredouble::varnish::{Profile, process};

use super::flags::Flags;
use super::values::named;

const TRANSIENT: &str = "Transient";
const SMALLEST: u64 = 1 << 20;

pub(super) struct Storage {
    pub(super) name: String,
    pub(super) kind: String,
    options: Vec<String>,
}

/// Those of the flags, and those that varnishd adds to them.
pub(super) fn read_all(flags: &Flags, profile: Profile) -> Result<Vec<Storage>> {
    let (mut all, mut numbers) = (Vec::<Storage>::new(), 0..);
    for value in flags.texts('s').chain((!flags.has('s')).then_some("default")) {
        let (name, mut options) = named(profile, 's', value, &mut numbers)?;
        ensure!(!options.is_empty(), "-s argument lacks strategy {{malloc, file, ...}}");
        let is_new = all.iter().all(|other| other.name != name);
        ensure!(is_new, "(-s {value}) '{name}' is already defined");
        let storage = Storage { name, kind: options.remove(0), options };
        if profile == Profile::V7_1 {
            storage.open(profile, Path::new(""))?;
        }
        all.push(storage);
    }
    if all.iter().all(|storage| storage.name != TRANSIENT) {
        all.push(Storage { name: TRANSIENT.into(), kind: "default".into(), options: Vec::new() });
    }
    Ok(all)
}

/// What a child does as it starts.
pub(super) fn open_all(all: &[Storage], profile: Profile, folder: &Path) -> Result<()> {
    let mut has_debug = false;
    for storage in all {
        storage.open(profile, folder)?;
        let is_second = storage.kind == "debug" && std::mem::replace(&mut has_debug, true);
        ensure!(!is_second || profile != Profile::V9_0, "Only one -sdebug instance supported");
    }
    Ok(())
}

impl Storage {
    /// A relative path starts from `folder`.
    fn open(&self, profile: Profile, folder: &Path) -> Result<()> {
        let mut options: Vec<_> = self.options.iter().map(String::as_str).collect();
        match self.kind.as_str() {
            "malloc" | "default" => check_memory("malloc", &options),
            "debug" => {
                let is_delay = |option: &str| {
                    ["dinit=", "dopen="].iter().any(|key| option.starts_with(key))
                        && profile != Profile::V7_1
                };
                options.retain(|option| *option != "lessspace" && !is_delay(option));
                check_memory("debug", &options)
            }
            "file" => open_file(&options, folder),
            // Debian builds neither release with `persistent` or `umem`.
            kind if profile == Profile::V7_1 => bail!("Unknown storage method \"{kind}\""),
            kind => bail!("Unknown stevedore method \"{kind}\""),
        }
    }
}

fn read_size(kind: &str, text: &str) -> Result<u64> {
    let size = process::size(text).map_err(|why| anyhow!("(-s{kind}) size \"{text}\": {why}"))?;
    ensure!(
        size >= SMALLEST,
        "(-s{kind}) size \"{text}\": too small, did you forget to specify M or G?"
    );
    Ok(size)
}

fn check_memory(kind: &str, options: &[&str]) -> Result<()> {
    match options {
        [] | [""] => Ok(()),
        [size] => read_size(kind, size).map(drop),
        _ => bail!("(-s{kind}) too many arguments"),
    }
}

fn open_file(options: &[&str], folder: &Path) -> Result<()> {
    ensure!(options.len() <= 4, "(-sfile) too many arguments");
    let given = |place: usize| options.get(place).copied().filter(|text| !text.is_empty());
    let name = given(0).context("(-sfile) path is mandatory")?;
    let granularity = given(2).map(|text| {
        process::size(text).map_err(|why| anyhow!("(-sfile) granularity \"{text}\": {why}"))
    });
    let granularity = granularity.transpose()?.unwrap_or_default();
    if let Some(advice) = options.get(3) {
        let is_known = ["normal", "random", "sequential"].contains(advice);
        ensure!(is_known, "(-s file) invalid advice: \"{advice}\"");
    }

    let file = find_or_create(&folder.join(name), name)?;
    let (present, disk) = (file.metadata()?, rustix::fs::fstatvfs(&file)?);
    let size = given(1).map_or(Ok(present.len()), |text| read_size("file", text))?;
    ensure!(size > 0, "(-sfile) no size specified");
    if let Some(text) = given(1).filter(|_| size > disk.f_blocks * disk.f_frsize) {
        bail!("(-sfile) size \"{text}\": larger than file system");
    }
    let size = size - size % granularity.max(disk.f_frsize).max(1);
    ensure!(size > 0, "(-sfile) a size below the granularity is unsupported");
    let room = present.blocks() * 512 + disk.f_bavail * disk.f_frsize;
    ensure!(size <= room, "(-sfile) allocation error: No space left on device");
    // A later start without a size goes by the length. A file with contents is left as it is.
    if present.len() == 0 {
        file.set_len(size).context("(-sfile) allocation error")?;
    }
    Ok(())
}

fn find_or_create(path: &Path, name: &str) -> Result<File> {
    let mut options = OpenOptions::new();
    options.read(true).write(true).mode(0o600);
    if let Ok(file) = options.clone().create_new(true).open(path) {
        return Ok(file);
    }
    let opened = match path.metadata() {
        Ok(found) if found.is_dir() => tempfile::tempfile_in(path),
        Ok(found) if found.is_file() => options.open(path),
        Ok(_) => bail!("(-sfile) \"{name}\" is neither file nor directory"),
        Err(_) => bail!("(-sfile) \"{name}\" does not exist and could not be created"),
    };
    opened.map_err(|cause| anyhow!("(-sfile) \"{name}\" could not open ({cause})"))
}
