//! The plugins that a daemon has loaded.

mod algorithms;
mod catalogue;
mod dormant;

use std::sync::{Mutex, PoisonError};

pub(super) use self::algorithms::Algorithm;
use self::catalogue::{COMPANIONS, NEEDS, RELOAD_LINES, STANDINGS, Standing};
use super::profile::{Profile, Release};
use crate::Error;
use crate::text::{Quoted, nearest};

/// Stands for the plugins that Debian installs with charon.
const STOCK: &str = "debian";

impl Profile {
    /// The release with these plugins loaded after its usual ones.
    pub(super) fn with_plugins(self, names: &[String]) -> Result<&'static Release, Error> {
        let usual = self.release();
        let mut wanted = Vec::new();
        for name in names {
            if name == STOCK {
                wanted.extend(usual.stock_plugins.split(' '));
            } else {
                wanted.push(usual.look_up_plugin(name)?);
            }
        }
        let mut loaded: Vec<_> = usual.plugins.split(' ').collect();
        let companions = COMPANIONS.iter().filter(|(plugin, _)| wanted.contains(plugin));
        for &plugin in wanted.iter().chain(companions.map(|(_, companion)| companion)) {
            if !loaded.contains(&plugin) {
                loaded.push(plugin);
            }
        }
        for (plugin, needed) in NEEDS {
            if !loaded.contains(needed) {
                loaded.retain(|other| other != plugin);
            }
        }
        Ok(intern(usual, &loaded))
    }
}

/// Keeps one value for each release and list of plugins, for as long as the process runs.
fn intern(usual: &'static Release, loaded: &[&'static str]) -> &'static Release {
    static KNOWN: Mutex<Vec<&'static Release>> = Mutex::new(Vec::new());
    let mut known = KNOWN.lock().unwrap_or_else(PoisonError::into_inner);
    let plugins = loaded.join(" ");
    let is_it = |one: &&Release| one.version == usual.version && one.plugins == plugins;
    if let Some(found) = known.iter().copied().chain([usual]).find(is_it) {
        return found;
    }
    let mut release = usual.clone();
    release.plugins = plugins.leak();
    release.algorithms.take();
    release.added_algorithms = algorithms::added_by(loaded, usual).leak();
    let release = Box::leak(Box::new(release));
    known.push(release);
    release
}

impl Release {
    pub(super) fn has_plugin(&self, name: &str) -> bool {
        self.plugins.split(' ').any(|loaded| loaded == name)
    }

    /// What the plugins log on `reload-settings`.
    pub(super) fn reload_lines(&self) -> impl Iterator<Item = &'static str> {
        let row_of = |plugin| RELOAD_LINES.iter().find(|(known, _)| *known == plugin);
        self.plugins.split(' ').filter_map(row_of).map(|&(_, line)| line)
    }

    /// What the journal says of the loaded plugins that no test holds to a real daemon.
    pub(super) fn plugin_assumptions(&self) -> impl Iterator<Item = String> {
        let is_assumed =
            |&(name, standing): &_| standing == Standing::Assumed && self.has_plugin(name);
        self.catalogue()
            .filter(is_assumed)
            .map(|(name, _)| format!("the plugin {name} adds its algorithms and does nothing else"))
    }

    fn catalogue(&self) -> impl Iterator<Item = (&'static str, Standing)> {
        let rows = [(Standing::Modelled, self.plugins)].into_iter().chain(STANDINGS.to_vec());
        rows.flat_map(|(standing, names)| names.split(' ').map(move |name| (name, standing)))
            .filter(|(name, _)| !self.lacks_plugins.contains(name))
    }

    fn look_up_plugin(&self, name: &str) -> Result<&'static str, Error> {
        let (version, quoted) = (self.version, Quoted(name.as_bytes()));
        let why = match self.catalogue().find(|(known, _)| *known == name) {
            Some((_, Standing::Unsupported)) => {
                format!(
                    "the plugin {quoted} is unsupported: the emulator does not model its effect"
                )
            }
            Some((known, _)) => return Ok(known),
            None if self.lacks_plugins.contains(&name) => {
                format!("charon {version} has no plugin {quoted}; another profile has it")
            }
            None => {
                let names = self.catalogue().map(|(known, _)| known).chain([STOCK]);
                let guess = nearest(&name.to_lowercase(), names).unwrap_or(STOCK);
                format!("charon {version} has no plugin {quoted}; did you mean {guess}?")
            }
        };
        Err(Error::Invalid(why))
    }
}
