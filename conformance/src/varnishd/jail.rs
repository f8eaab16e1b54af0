//! `-j`. The process keeps its user, but is held to what the jail's user could read.

use std::os::unix::fs::MetadataExt;
use std::path::Path;

use anyhow::{Context, Result, bail, ensure};
use uzers::{User, get_effective_uid, get_group_by_name, get_user_by_name};
use wiredouble::varnish::Profile;

use super::values::sub_arguments;
use crate::support::say;

const WORKER: &str = "vcache";

pub(super) struct Jail {
    pub(super) kind: String,
    user: Option<User>,
    /// False if it is only what this machine would make of a line without `-j`.
    is_given: bool,
}

impl Jail {
    pub(super) fn read(value: Option<&str>, profile: Profile) -> Result<Self> {
        let manager = super::names::of(profile).manager;
        let has_linux = profile != Profile::V7_1;
        let Some(value) = value else {
            let is_possible = get_effective_uid() == 0 && get_user_by_name(manager).is_some();
            let best = if has_linux { "linux" } else { "unix" };
            let default = Self::read(Some(if is_possible { best } else { "none" }), profile)?;
            return Ok(Self { is_given: false, ..default });
        };
        let mut options = sub_arguments(profile, value).context("-j argument")?;
        ensure!(!options.is_empty(), "-j argument is empty");
        let kind = options.remove(0);
        let user = match kind.as_str() {
            "none" if options.is_empty() => None,
            "none" => bail!("-jnone takes no arguments."),
            "unix" => Some(unix_user(&options, manager)?),
            "linux" if has_linux => Some(unix_user(&without_huge_pages(options)?, manager)?),
            _ => bail!("Unknown jail method \"{kind}\""),
        };
        Ok(Self { kind, user, is_given: true })
    }

    /// varnishd gives its working folder to the jail's group, and then works there as its user.
    pub(super) fn check_workdir(&self, path: &Path) -> Result<()> {
        let Some(user) = self.user.as_ref().filter(|user| user.uid() != 0) else { return Ok(()) };
        let found = path.metadata()?;
        let may_enter = if found.uid() == user.uid() { 0o100 } else { 0o010 };
        if found.mode() & may_enter != 0 {
            return Ok(());
        }
        self.object(user, format!("Cannot work in '{}'", path.display()))
    }

    /// Only a jail that `-j` names refuses. Whether there is one by default depends on the machine,
    /// and a test that keeps its files in `mktemp -d` must not fail once Varnish is installed.
    fn object(&self, user: &User, refusal: String) -> Result<()> {
        let user = user.name().display();
        if self.is_given {
            bail!("{refusal} (Permission denied)\nvarnishd does so as the user {user}.");
        }
        say(format!(
            "assumed: there is no jail. As the user {user}, varnishd would refuse: {refusal}; -j would decide that"
        ));
        Ok(())
    }

    /// The modes of a file and its folders must let the jail's user read it.
    pub(super) fn check_vcl_file(&self, path: &Path) -> Result<()> {
        const READ: u32 = 4;
        const SEARCH: u32 = 1;
        let Some(user) = self.user.as_ref().filter(|user| user.uid() != 0) else { return Ok(()) };
        let permits = |path: &Path| {
            let Ok(found) = path.metadata() else { return true };
            let shift = match (found.uid() == user.uid(), found.gid() == user.primary_group_id()) {
                (true, _) => 6,
                (_, true) => 3,
                _ => 0,
            };
            (found.mode() >> shift) & if found.is_dir() { SEARCH } else { READ } != 0
        };
        if path.ancestors().all(permits) {
            return Ok(());
        }
        self.object(user, format!("Cannot read -f file '{}'", path.display()))
    }
}

fn without_huge_pages(mut options: Vec<String>) -> Result<Vec<String>> {
    const KEY: &str = "transparent_hugepage=";
    for value in options.iter().filter_map(|option| option.strip_prefix(KEY)) {
        ensure!(
            ["ignore", "enable", "disable", "try-disable"].contains(&value),
            "linux jail: unknown value '{value}' for argument transparent_hugepage."
        );
    }
    options.retain(|option| !option.starts_with(KEY));
    Ok(options)
}

fn unix_user(options: &[String], usual_manager: &str) -> Result<User> {
    ensure!(get_effective_uid() == 0, "Unix Jail: Must be root.");
    let find = |name: &str| {
        get_user_by_name(name).with_context(|| format!("Unix jail: {name} user not found."))
    };
    let (mut manager, mut worker) = (None, get_user_by_name(WORKER));
    for option in options {
        match option.split_once('=') {
            Some(("user", name)) => manager = Some(find(name)?),
            Some(("workuser", name)) => worker = Some(find(name)?),
            Some(("ccgroup", name)) => {
                ensure!(get_group_by_name(name).is_some(), "Unix jail: {name} group not found.");
            }
            _ => bail!("Unix jail: unknown sub-argument '{option}'"),
        }
    }
    let manager = manager.map_or_else(|| find(usual_manager), Ok)?;
    if let Some(worker) = worker.filter(|it| it.primary_group_id() != manager.primary_group_id()) {
        let (manager, worker) = (manager.name().display(), worker.name().display());
        bail!("Unix jail: user {manager} and {worker} have different login groups");
    }
    Ok(manager)
}
