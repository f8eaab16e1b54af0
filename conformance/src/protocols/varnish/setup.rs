//! Starts the emulator as a vector's `setup` table asks.

use std::collections::BTreeMap;
use std::ops::Deref;

use anyhow::{Result, bail};
use tempfile::TempDir;
use wiredouble::varnish::{Options, Varnishd, VarnishdModel};
use wiredouble::{Builder, Server};

use crate::emulator::{Emulator, Running};

struct WithFiles {
    varnishd: Varnishd,
    _folder: Option<TempDir>,
}

impl Deref for WithFiles {
    type Target = Server<VarnishdModel>;

    fn deref(&self) -> &Self::Target {
        &self.varnishd
    }
}

pub(super) fn start(
    mut builder: Builder<Options>,
    setup: &BTreeMap<String, String>,
) -> Result<Box<dyn Emulator>> {
    let is_file = |key: &str| key.ends_with(".vcl") && !key.contains('/');
    let folder = setup.keys().any(|key| is_file(key)).then(TempDir::new).transpose()?;
    for (key, value) in setup {
        builder = match (key.as_str(), value.as_str(), &folder) {
            ("secret", "none", _) => builder.no_secret(),
            ("secret", bytes, _) => builder.secret(bytes),
            ("protect", names, _) => builder.protect(names),
            ("vcl", "none", _) => builder.no_vcl(),
            (name, text, Some(folder)) if is_file(name) => {
                std::fs::write(folder.path().join(name), text)?;
                builder.param("vcl_path", &folder.path().to_string_lossy())
            }
            _ => bail!("varnish has no setup {key} = {value:?}"),
        };
    }
    let varnishd = builder.start()?;
    let secret = varnishd.secret_file().map(Into::into);
    Ok(Box::new(Running::new(WithFiles { varnishd, _folder: folder }).with_secret(secret)))
}
