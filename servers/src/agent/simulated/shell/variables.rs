//! A shell's variables.

use std::collections::BTreeMap;
use std::sync::Arc;

use super::{GetoptsProgress, Shell};
use crate::agent::simulated::held::Held;
use crate::agent::simulated::process::Environment;
use crate::agent::simulated::status::Stop;

/// How many variables a shell may have, and how many functions.
pub(super) const NAME_LIMIT: usize = 2048;

const LONGEST_NAME: usize = 255;

#[derive(Clone, Default)]
pub(super) struct Variable {
    pub(super) value: Option<Arc<Held>>,
    pub(super) is_exported: bool,
    pub(super) is_read_only: bool,
}

/// Shared with subshells until either changes it.
pub(super) type Variables = Arc<BTreeMap<Arc<str>, Variable>>;

/// Variables as they were, to be put back.
pub(super) type Saved = BTreeMap<Arc<str>, Option<Variable>>;

impl Shell {
    pub(super) fn get(&self, name: &str) -> Option<&[u8]> {
        self.variables.get(name)?.value.as_deref().map(|value| &**value)
    }

    pub(super) fn declare(&mut self, name: &str) -> Result<&mut Variable, Stop> {
        if name.len() > LONGEST_NAME {
            return Err(Stop::limit(LONGEST_NAME, "bytes in a variable's name"));
        }
        if self.variables.len() >= NAME_LIMIT && !self.variables.contains_key(name) {
            return Err(Stop::limit(NAME_LIMIT, "variables"));
        }
        Ok(Arc::make_mut(&mut self.variables).entry(name.into()).or_default())
    }

    /// Sets a variable, and says whether it could be.
    pub(super) fn try_set(&mut self, name: &str, value: &[u8]) -> Result<bool, Stop> {
        let (value, exports_all) = (self.process.pool.hold(value)?, self.has_option(b'a'));
        let variable = self.declare(name)?;
        if !variable.is_read_only {
            variable.value = Some(Arc::new(value));
            variable.is_exported |= exports_all;
        }
        Ok(!variable.is_read_only)
    }

    pub(super) async fn set(&mut self, name: &str, value: &[u8]) -> Result<(), Stop> {
        if !self.try_set(name, value)? {
            return self.abort(format!("{name}: is read only")).await;
        }
        self.heed_change(name).await
    }

    /// Acts on a new value of a variable that the shell itself uses.
    pub(super) async fn heed_change(&mut self, name: &str) -> Result<(), Stop> {
        if name == "PATH" {
            self.remembered = Arc::default();
        } else if name == "OPTIND" {
            let text = self.get(name).unwrap_or_default().to_vec();
            let arguments_taken = self.number(&text).await?.saturating_sub(1);
            self.getopts_progress = GetoptsProgress { arguments_taken, letters_left: 0 };
        }
        Ok(())
    }

    pub(super) fn save(&self, name: &str, into: &mut Saved) {
        into.entry(name.into()).or_insert_with(|| self.variables.get(name).cloned());
    }

    pub(super) async fn restore(&mut self, saved: Saved) -> Result<(), Stop> {
        for (name, variable) in saved {
            let variables = Arc::make_mut(&mut self.variables);
            match variable {
                Some(variable) => variables.insert(Arc::clone(&name), variable),
                None => variables.remove(&name),
            };
            self.heed_change(&name).await?;
        }
        Ok(())
    }

    pub(super) fn exported(&self) -> Arc<Environment> {
        let exported = self.variables.iter().filter(|(_, variable)| variable.is_exported);
        Arc::new(exported.filter_map(|(name, v)| Some((name.clone(), v.value.clone()?))).collect())
    }

    pub(super) fn separators(&self) -> &[u8] {
        self.get("IFS").unwrap_or(b" \t\n")
    }
}
