//! `-f`: finds the VCL files and loads them.

use std::path::{Path, PathBuf};

use anyhow::{Context, Result, bail, ensure};
use wiredouble::varnish::{Status, Varnishd};

use super::flags::Flags;
use super::jail::Jail;
use super::{Verbatim, tell};
use crate::support::input::read_all;

/// Loads each file, and uses the last.
pub(super) fn load_files(
    flags: &Flags,
    jail: &Jail,
    default_path: &str,
    varnishd: &Varnishd,
) -> Result<()> {
    // Flags count in their order, so a `-p vcl_path` does nothing for a `-f` before it.
    let is_set_later = flags.texts('p').any(|both| both.starts_with("vcl_path="));
    let vcl_path = varnishd.param("vcl_path").filter(|_| !is_set_later);
    let mut vcl_path = vcl_path.as_deref().unwrap_or(default_path);
    let (is_alone, mut numbers) = (flags.paths('f').count() == 1, 0..);
    for (letter, value) in flags.in_order() {
        if letter == 'p' {
            vcl_path =
                value.to_str().and_then(|it| it.strip_prefix("vcl_path=")).unwrap_or(vcl_path);
        } else if letter == 'f' && !value.is_empty() {
            let number = numbers.next().filter(|_| !is_alone);
            let name = number.map_or("boot".into(), |number| format!("boot{number}"));
            load(&name, &find(value.as_ref(), vcl_path)?, jail, varnishd)?;
        }
    }
    Ok(())
}

fn find(file: &Path, vcl_path: &str) -> Result<PathBuf> {
    let mut places = vcl_path.split(':').map(|folder| Path::new(folder).join(file));
    let found = places.find(|path| path.exists()).or(file.is_absolute().then(|| file.into()));
    found.with_context(|| {
        format!("Cannot read -f file '{}' (No such file or directory)", file.display())
    })
}

fn load(name: &str, path: &Path, jail: &Jail, varnishd: &Varnishd) -> Result<()> {
    let shown = path.display();
    jail.check_vcl_file(path)?;
    let text = match std::fs::File::open(path).map_err(Into::into).and_then(read_all) {
        Ok(text) => text,
        Err(cause) => bail!("Cannot read -f file '{shown}' ({cause})"),
    };
    let reply = varnishd.load_boot_file(name, path.as_os_str().as_encoded_bytes(), &text);
    ensure!(reply.status == Status::OK, Verbatim(format!("Error:\n{}", reply.text())));
    if let Some(warnings) = reply.text().strip_suffix("VCL compiled.\n").filter(|it| !it.is_empty())
    {
        tell(format!("Warnings:\n{warnings}"));
    }
    Ok(varnishd.use_vcl(name)?)
}
