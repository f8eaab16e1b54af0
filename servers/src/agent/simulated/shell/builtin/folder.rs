//! `cd`, `pwd` and `umask`.

use crate::agent::simulated::process::Args;
use crate::agent::simulated::shell::Shell;
use crate::agent::simulated::status::{Status, Stop};
use crate::agent::simulated::utility::lossy;

impl Shell {
    fn logical_folder(&self, is_physical: bool) -> Vec<u8> {
        let real = is_physical.then(|| self.process.sys(|sys| sys.working_folder()).ok());
        real.flatten().unwrap_or_else(|| self.folder.to_vec())
    }

    pub(super) async fn change_folder(&mut self, mut args: Args<'_>) -> Status {
        let is_physical = self.take_letters(&mut args, b"LP").await?.last() == Some(&b'P');
        if self.get("CDPATH").is_some_and(|path| !path.is_empty()) {
            return Err(Stop::lacks("CDPATH"));
        }
        let goes_back = matches!(args, [b"-", ..]);
        let wanted = match args.first() {
            Some(path) if !goes_back => path,
            _ => self.get(if goes_back { "OLDPWD" } else { "HOME" }).unwrap_or_default(),
        };
        let (before, wanted) = (self.logical_folder(false), wanted.to_vec());
        self.process.charge(wanted.len() * 16)?;
        let start = if wanted.starts_with(b"/") { &[][..] } else { &before };
        let mut names = Vec::new();
        for name in start.split(|byte| *byte == b'/').chain(wanted.split(|byte| *byte == b'/')) {
            match name {
                b"" | b"." => {}
                // Without -P, `..` undoes the last name, even one that is a link.
                b".." if !is_physical => {
                    names.pop();
                }
                _ => names.push(name),
            }
        }
        let path = [b"/", &names.join(&b'/')[..]].concat();
        if self.process.sys(|sys| sys.change_folder(sys.find(&path)?)).is_err() {
            return self.process.fail(2, format!("can't cd to {}", lossy(&wanted))).await;
        }
        let path = if is_physical { self.logical_folder(true) } else { path };
        self.folder = path[..].into();
        for (name, value) in [("OLDPWD", &before), ("PWD", &path)] {
            self.set(name, value).await?;
            self.declare(name)?.is_exported = true;
        }
        if goes_back { self.print_folder(&[]).await } else { Ok(0) }
    }

    pub(super) async fn print_folder(&mut self, mut args: Args<'_>) -> Status {
        let is_physical = self.take_letters(&mut args, b"LP").await?.last() == Some(&b'P');
        let folder = self.logical_folder(is_physical);
        self.process.print_line(folder).await.map(|()| 0)
    }

    pub(super) async fn umask(&mut self, mut args: Args<'_>) -> Status {
        if !self.take_letters(&mut args, b"S").await?.is_empty() {
            return Err(Stop::lacks("symbolic umask"));
        }
        let Some(text) = args.first().map(|text| lossy(text)) else {
            let mask = self.process.sys(|sys| sys.umask());
            return self.process.print_line(format!("{mask:04o}")).await.map(|()| 0);
        };
        match u32::from_str_radix(&text, 8) {
            Ok(mask) => {
                self.process.sys(|sys| sys.set_umask(mask));
                Ok(0)
            }
            Err(_) if text.starts_with(|c: char| c.is_ascii_digit()) => {
                self.process.fail(2, format!("Illegal number: {text}")).await
            }
            Err(_) => Err(Stop::lacks("symbolic umask")),
        }
    }
}
