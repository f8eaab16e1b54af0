//! The files through which Varnish's own tools find a daemon.

use std::fs::{self, File, OpenOptions};
use std::io::{self, Write};
use std::os::unix::fs::OpenOptionsExt;
use std::path::{Path, PathBuf};
use std::process::Command;
use std::time::UNIX_EPOCH;

use anyhow::{Context, Result, bail};
use rustix::fs::{StatVfsMountFlags, statvfs};
use wiredouble::model::Rng;
use wiredouble::varnish::Profile;

use super::names;

const MANAGER_FOLDER: &str = "_.vsm_mgt";
const CHILD_FOLDER: &str = "_.vsm_child";
const SECRET_FILE: &str = "_.secret";
const CONTROL_SOCKET: &str = "_.control";
const PAGE: usize = 4096;

/// A file with this process's id, locked while it runs and removed after.
pub(super) struct PidFile {
    path: PathBuf,
    _lock: File,
}

impl PidFile {
    pub(super) fn create(path: &Path, profile: Profile) -> Result<Self> {
        let failed = || format!("Could not open pid-file ({})", path.display());
        let mut options = OpenOptions::new();
        let mut file =
            options.write(true).create(true).truncate(false).open(path).with_context(failed)?;
        if file.try_lock().is_err() {
            let pid = fs::read_to_string(path).unwrap_or_default();
            let (name, pid) = (names::of(profile).running, pid.trim());
            bail!("{name} is already running (pid={pid}) (pidfile={})", path.display());
        }
        file.set_len(0)
            .and_then(|()| write!(file, "{}", std::process::id()))
            .with_context(failed)?;
        Ok(Self { path: path.into(), _lock: file })
    }
}

impl Drop for PidFile {
    fn drop(&mut self) {
        let _ = fs::remove_file(&self.path);
    }
}

/// Makes the folder of `-n`, but none above it, and gives its path.
pub(super) fn make(name: Option<&Path>, profile: Profile) -> Result<PathBuf> {
    let names = names::of(profile);
    let default = names.folder_variable.and_then(std::env::var_os);
    let name = name.or(default.as_deref().map(Path::new));
    let name = name.filter(|name| !name.as_os_str().is_empty()).unwrap_or(names.program.as_ref());
    if name.is_relative() {
        // Varnish's package would have made it. A failure shows in the next step.
        let _ = fs::create_dir_all(names.state_folder);
    }
    let path = Path::new(names.state_folder).join(name);
    let shown = path.display();
    if let Err(cause) = fs::create_dir(&path)
        && cause.kind() != io::ErrorKind::AlreadyExists
    {
        bail!("Cannot create working directory '{shown}': {cause}");
    }
    fs::metadata(path.join("."))
        .with_context(|| format!("Cannot change to working directory '{shown}'"))?;
    if let Err(cause) = tempfile::tempfile_in(&path) {
        bail!("Cannot create test-file in {shown} ({cause})");
    }
    let forbids_programs = statvfs(&path)?.f_flag.contains(StatVfsMountFlags::NOEXEC);
    if forbids_programs && profile != Profile::V7_1 {
        bail!(
            "Working directory {shown} (-n argument) cannot reside on a file system mounted noexec"
        );
    }
    Ok(path)
}

/// The folder of `-n`. What was put there goes when this is dropped.
pub(super) struct Workdir {
    path: PathBuf,
    has_own_secret: bool,
    _pid: PidFile,
}

impl Workdir {
    pub(super) fn claim(name: Option<&Path>, profile: Profile) -> Result<Self> {
        let path = make(name, profile)?;
        let pid = PidFile::create(&path.join("_.pid"), profile)?;
        let workdir = Self { path, has_own_secret: false, _pid: pid };
        workdir.withdraw();
        Ok(workdir)
    }

    pub(super) fn path(&self) -> &Path {
        &self.path
    }

    pub(super) fn control_socket(&self) -> PathBuf {
        self.path.join(CONTROL_SOCKET)
    }

    /// varnishd changes into this folder before it reads its secret and writes its pid files.
    pub(super) fn resolve(&self, path: &Path) -> PathBuf {
        self.path.join(path)
    }

    pub(super) fn make_secret(&mut self) -> Result<PathBuf> {
        let path = self.path.join(SECRET_FILE);
        let _ = fs::remove_file(&path);
        write_new(&path, &Rng::unpredictable()?.bytes(256))
            .with_context(|| format!("Cannot create secret-file in {}", self.path.display()))?;
        self.has_own_secret = true;
        Ok(path)
    }

    /// Tells `varnishadm -n` the values of flags such as `-T`.
    pub(super) fn publish(&self, arguments: &[(&str, Vec<u8>)]) -> Result<()> {
        let segments: Vec<_> =
            arguments.iter().map(|(flag, value)| ("Arg", *flag, &value[..])).collect();
        publish(&self.path.join(MANAGER_FOLDER), &segments).with_context(|| {
            format!("Cannot write to the working directory ({})", self.path.display())
        })
    }

    /// Keeps a log there while the child runs: varnishtest waits for its first record.
    pub(super) fn log_keeper(&self, reader: Profile) -> impl Fn(bool) + Send + Sync + 'static {
        let folder = self.path.join(CHILD_FOLDER);
        move |is_running| {
            let _ = fs::remove_dir_all(&folder);
            if let Some(Err(error)) =
                is_running.then(|| publish(&folder, &[("Log", "Log", &log(reader))]))
            {
                crate::support::say(format!("cannot write {}: {error}", folder.display()));
            }
        }
    }

    fn withdraw(&self) {
        for folder in [MANAGER_FOLDER, CHILD_FOLDER] {
            let _ = fs::remove_dir_all(self.path.join(folder));
        }
    }
}

impl Drop for Workdir {
    fn drop(&mut self) {
        self.withdraw();
        if self.has_own_secret {
            let _ = fs::remove_file(self.path.join(SECRET_FILE));
        }
    }
}

fn write_new(path: &Path, bytes: &[u8]) -> io::Result<()> {
    OpenOptions::new().write(true).create_new(true).mode(0o600).open(path)?.write_all(bytes)
}

/// Writes segments, each a class, a name and its contents, and then their index.
fn publish(folder: &Path, segments: &[(&str, &str, &[u8])]) -> io::Result<()> {
    fs::create_dir_all(folder)?;
    let now = UNIX_EPOCH.elapsed().unwrap_or_default();
    let mut index = format!("# {} {}\n", std::process::id(), now.as_secs());
    for (number, (class, name, contents)) in (now.as_nanos()..).zip(segments) {
        let file = format!("_.{class}.{number:016x}");
        let mut padded = contents.to_vec();
        padded.resize((contents.len() + 1).next_multiple_of(PAGE), 0);
        write_new(&folder.join(&file), &padded)?;
        index += &format!("+ {file} 0 {} {class} {name}\n", padded.len());
    }
    // Renamed into place, so that no reader sees half an index.
    write_new(&folder.join("_.index.new"), index.as_bytes())?;
    fs::rename(folder.join("_.index.new"), folder.join("_.index"))
}

/// The release of the installed tools, which refuse a log in another release's layout.
pub(super) fn installed_release() -> Option<Profile> {
    let version = Command::new("varnishlog").arg("-V").output().ok()?;
    let version = String::from_utf8_lossy(&[version.stdout, version.stderr].concat()).into_owned();
    if version.contains("vinyl-cache-") {
        return Some(Profile::V9_0);
    }
    let mut numbers = version.split_once("varnish-")?.1.split('.').map(str::parse::<u32>);
    let release = (numbers.next()?.ok()?, numbers.next()?.ok()?);
    Some(if release < (7, 3) { Profile::V7_1 } else { Profile::V7_7 })
}

/// A ring of eight parts that holds one `CLI` record.
fn log(reader: Profile) -> Vec<u8> {
    const WORDS_PER_PART: i64 = 64;
    const CLI_TAG: u32 = 3 << 24;
    const RECORD_VERSION_1: u32 = 1 << 16;
    const END: u32 = 0xfe45_4545;
    const TEXT: &[u8; 12] = b"Wr 200 0 ok\0";
    // A record begins with its tag and length in one word. Its id follows, in one word or two.
    let head = CLI_TAG | TEXT.len() as u32;
    let (marker, record): (_, &[u32]) = match reader {
        Profile::V7_1 => (b"VSLHEAD1", &[head, 0]),
        _ => (b"VSLHEAD2", &[head | RECORD_VERSION_1, 0, 0]),
    };
    let (current_part, offsets) = (0, [0, -1, -1, -1, -1, -1, -1, -1]);
    let header = [WORDS_PER_PART, current_part].into_iter().chain(offsets);
    let mut log = marker.to_vec();
    log.extend(header.flat_map(i64::to_ne_bytes));
    log.extend(record.iter().flat_map(|word| word.to_ne_bytes()));
    log.extend(TEXT.iter().chain(&END.to_ne_bytes()));
    log
}
