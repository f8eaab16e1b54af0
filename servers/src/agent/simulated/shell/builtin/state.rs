//! `export`, `readonly`, `local`, `set`, `shift` and `unset`.

use std::sync::Arc;

use super::quoted;
use crate::agent::simulated::process::Args;
use crate::agent::simulated::shell::syntax::as_name;
use crate::agent::simulated::shell::variables::Variable;
use crate::agent::simulated::shell::{GetoptsProgress, Shell};
use crate::agent::simulated::status::{Status, Stop};
use crate::agent::simulated::utility::lossy;

impl Shell {
    pub(super) async fn checked_name<'a>(&mut self, text: &'a [u8]) -> Result<&'a str, Stop> {
        match as_name(text) {
            Some(name) => Ok(name),
            None => self.process.fail(2, format!("{}: bad variable name", lossy(text))).await,
        }
    }

    pub(super) async fn mark(&mut self, how: &[u8], mut args: Args<'_>) -> Status {
        if how == b"local" && self.locals.is_none() {
            return self.process.fail(2, "not in a function".into()).await;
        }
        if how != b"local"
            && (!self.take_letters(&mut args, b"p").await?.is_empty() || args.is_empty())
        {
            let is_listed =
                |v: &Variable| if how == b"export" { v.is_exported } else { v.is_read_only };
            return self.list_variables(&[how, b" "].concat(), is_listed).await;
        }
        for arg in args {
            let mut halves = arg.splitn(2, |byte| *byte == b'=');
            let name = halves.next().unwrap_or_default();
            if how == b"local" && as_name(name).is_none() {
                return Err(Stop::lacks("`local` with a bad name"));
            }
            let name = self.checked_name(name).await?;
            // In dash, a local without a value keeps the one that it hides.
            if let Some(mut locals) = self.locals.take_if(|_| how == b"local") {
                self.save(name, &mut locals);
                self.locals = Some(locals);
            }
            if let Some(value) = halves.next() {
                self.set(name, value).await?;
            }
            let variable = self.declare(name)?;
            variable.is_exported |= how == b"export";
            variable.is_read_only |= how == b"readonly";
        }
        Ok(0)
    }

    async fn list_variables(
        &mut self,
        prefix: &[u8],
        is_listed: impl Fn(&Variable) -> bool,
    ) -> Status {
        for (name, variable) in Arc::clone(&self.variables).iter().filter(|(_, v)| is_listed(v)) {
            let value = variable.value.as_ref().map(|value| [b"=", &quoted(value)[..]].concat());
            self.process
                .print_line([prefix, name.as_bytes(), &value.unwrap_or_default()].concat())
                .await?;
        }
        Ok(0)
    }

    pub(super) async fn set_options(&mut self, mut args: Args<'_>) -> Status {
        if args.is_empty() {
            return self.list_variables(b"", |variable| variable.value.is_some()).await;
        }
        self.take_options(&mut args, None).await?;
        if let [b"-", ..] = args {
            self.set_option(b'x', false).await?;
        }
        let operands = match args {
            [] | [b"-"] => return Ok(0),
            [b"--" | b"-", operands @ ..] | operands => operands,
        };
        self.arguments = self.hold_all(operands)?;
        self.getopts_progress = GetoptsProgress::default();
        Ok(0)
    }

    pub(super) async fn shift(&mut self, args: Args<'_>) -> Status {
        let count = self.number(args.first().copied().unwrap_or(b"1")).await?;
        if count > self.arguments.len() {
            return self.process.fail(2, "can't shift that many".into()).await;
        }
        self.process.charge(self.arguments.len())?;
        Arc::make_mut(&mut self.arguments).drain(..count);
        self.getopts_progress = GetoptsProgress::default();
        Ok(0)
    }

    pub(super) async fn unset(&mut self, mut names: Args<'_>) -> Status {
        let are_functions = self.take_letters(&mut names, b"fv").await?.last() == Some(&b'f');
        for name in names {
            if are_functions {
                Arc::make_mut(&mut self.functions).remove(&*lossy(name));
                continue;
            }
            let name = self.checked_name(name).await?;
            if self.variables.get(name).is_some_and(|variable| variable.is_read_only) {
                return self.process.fail(2, format!("{name}: is read only")).await;
            }
            Arc::make_mut(&mut self.variables).remove(name);
            self.heed_change(name).await?;
        }
        Ok(0)
    }
}
