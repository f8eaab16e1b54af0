use std::fs::{DirBuilder, OpenOptions};
use std::io::Write;
use std::os::unix::fs::{DirBuilderExt, OpenOptionsExt};
use std::path::{Path, PathBuf};

use super::address::LONGEST_SOCKET_PATH;
use crate::Error;
use crate::model::Rng;

/// Room for the folder's own name, a socket's name and a port suffix.
const ROOM_FOR_A_SOCKET: usize = 48;

/// A folder that only this user can enter, removed on drop.
///
/// The crate tempfile would add a tenth to what one protocol costs to build.
#[derive(Debug)]
pub(crate) struct PrivateFolder(PathBuf);

impl PrivateFolder {
    pub(crate) fn new() -> Result<Self, Error> {
        let mut parent = std::env::temp_dir();
        if parent.as_os_str().len() + ROOM_FOR_A_SOCKET > LONGEST_SOCKET_PATH {
            parent = "/tmp".into();
        }
        // Nobody can guess the name, and one that is taken is an error.
        let name = hex::encode(Rng::unpredictable().map_err(Error::System)?.bytes(6));
        let make = |path| DirBuilder::new().mode(0o700).create(&path).map(|()| Self(path));
        std::path::absolute(parent.join(format!("wiredouble-{name}")))
            .and_then(make)
            .map_err(|cause| Error::file("make a private folder in", parent, cause))
    }

    pub(crate) fn path(&self) -> &Path {
        &self.0
    }

    /// Writes a file that only this user can read, and gives its path.
    pub(crate) fn write(&self, name: &str, contents: &[u8]) -> Result<PathBuf, Error> {
        let path = self.path().join(name);
        (OpenOptions::new().write(true).create(true).truncate(true).mode(0o600).open(&path))
            .and_then(|mut file| file.write_all(contents))
            .map_err(|cause| Error::file("write", &path, cause))?;
        Ok(path)
    }
}

impl Drop for PrivateFolder {
    fn drop(&mut self) {
        let _ = std::fs::remove_dir_all(&self.0);
    }
}
