//! Run-time parameters: what there is, and what each is set to.

mod switches;
mod value;

use std::collections::{BTreeMap, BTreeSet};
use std::time::Duration;

pub(crate) use self::value::Value;
use super::Profile;
use super::daemon::Refusal;
use super::format::{narrow, widen};
use super::profile::{PerRelease, Release};
use super::wire::Status;
use super::wire::words::{self, Syntax};

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Kind {
    /// Not available on Linux.
    Absent,
    Alias,
    Bool,
    /// A size. A narrow one wraps at 32 bits.
    Bytes {
        is_narrow: bool,
    },
    /// A count. Some may be 0 although their minimum is higher.
    Count {
        takes_zero: bool,
    },
    Pool,
    Real,
    Seconds {
        takes_never: bool,
    },
    Storage,
    Switches,
    Text,
}

impl Kind {
    fn named(name: &str) -> Self {
        match name {
            "absent" => Self::Absent,
            "alias" => Self::Alias,
            "bits" => Self::Switches,
            "bool" => Self::Bool,
            "bytes" | "bytes32" => Self::Bytes { is_narrow: name == "bytes32" },
            "count" | "count-or-0" => Self::Count { takes_zero: name == "count-or-0" },
            "pool" => Self::Pool,
            "real" => Self::Real,
            "seconds" | "timeout" => Self::Seconds { takes_never: name == "timeout" },
            "storage" => Self::Storage,
            _ => Self::Text,
        }
    }
}

/// A row of `parameters.txt`. An empty text stands for none.
#[derive(Debug)]
pub(crate) struct Spec {
    pub(crate) name: &'static str,
    pub(crate) kind: Kind,
    pub(crate) unit: &'static str,
    /// For an alias, the name of its target.
    pub(crate) default: &'static str,
    minimum: &'static str,
    maximum: &'static str,
    pub(crate) flags: &'static str,
    pub(crate) description: &'static str,
}

/// One end of a parameter's range, with the reason if another parameter sets it.
#[derive(Debug, Default)]
pub(crate) struct Bound {
    pub(crate) text: String,
    reason: &'static str,
}

/// What a log record takes in the buffer beyond its text.
const LOG_RECORD_OVERHEAD: u32 = 12;

#[derive(Clone, Debug)]
pub(crate) struct Params {
    profile: Profile,
    changed: BTreeMap<&'static str, Value>,
    protected: BTreeSet<&'static str>,
    /// Every reply needs it.
    cli_limit: usize,
}

impl Params {
    pub(crate) fn new(profile: Profile) -> Self {
        let (changed, protected) = Default::default();
        let mut params = Self { profile, changed, protected, cli_limit: 0 };
        params.cli_limit = params.number("cli_limit") as usize;
        params
    }

    fn release(&self) -> &'static Release {
        self.profile.release()
    }

    /// Every parameter, in order of name.
    pub(crate) fn specs(&self) -> &'static [Spec] {
        static SPECS: PerRelease<Vec<Spec>> = PerRelease::new();
        SPECS.get(self.release(), || {
            let rows = self.release().rows(include_str!("parameters.txt"));
            let mut specs: Vec<_> = rows
                .map(|[name, kind, unit, default, minimum, maximum, flags, description]| {
                    let kind = Kind::named(kind);
                    Spec { name, kind, unit, default, minimum, maximum, flags, description }
                })
                .collect();
            specs.sort_by_key(|spec| spec.name);
            specs
        })
    }

    pub(crate) fn spec(&self, name: &str) -> Result<&'static Spec, Refusal> {
        let specs = self.specs();
        (specs.binary_search_by_key(&name, |spec| spec.name).map(|index| &specs[index]))
            .map_err(|_| Refusal::param(format!("Unknown parameter \"{name}\".")))
    }

    /// What stands for `spec` where it is shown or protected.
    pub(crate) fn resolved(&self, spec: &'static Spec) -> &'static Spec {
        let is_replaced = spec.kind == Kind::Alias && self.release().resolves_aliases;
        if is_replaced { self.spec(spec.default).unwrap_or(spec) } else { spec }
    }

    pub(crate) fn value(&self, spec: &'static Spec) -> Value {
        match (spec.kind, self.changed.get(spec.name)) {
            (_, Some(value)) => value.clone(),
            (Kind::Alias, _) => self.named(spec.default),
            (Kind::Switches, _) => Value::quoted(spec.default),
            _ => value::parse(self.release(), spec, spec.default, &Default::default())
                .unwrap_or_default(),
        }
    }

    fn named(&self, name: &str) -> Value {
        self.spec(name).map(|spec| self.value(spec)).unwrap_or_default()
    }

    pub(crate) fn cli_limit(&self) -> usize {
        self.cli_limit
    }

    pub(crate) fn number(&self, name: &str) -> f64 {
        self.named(name).json.parse().unwrap_or_default()
    }

    pub(crate) fn duration(&self, name: &str) -> Duration {
        Duration::try_from_secs_f64(self.number(name)).unwrap_or_default()
    }

    pub(crate) fn text(&self, name: &str) -> String {
        // The shown form has C's escapes, which reading it as a quoted word undoes.
        let shown = format!("\"{}\"", self.named(name).shown);
        let words = words::split(&narrow(&shown), Syntax::default()).unwrap_or_default();
        widen(words.concat())
    }

    /// Reads a boolean, or an alias that stands for one switch.
    pub(crate) fn is_on(&self, name: &str) -> bool {
        let shown = self.named(name).shown;
        shown == "on" || name.strip_prefix("vcc_").is_some_and(|one| switches::has(&shown, one))
    }

    pub(crate) fn is_protected(&self, spec: &Spec) -> bool {
        self.protected.contains(spec.name)
    }

    /// The least and the most that a parameter may be just now.
    pub(crate) fn range(&self, spec: &Spec) -> [Bound; 2] {
        let fixed = |text: &str| Bound { text: text.into(), reason: "" };
        let moving = |value: u32, reason| Bound { text: value.to_string(), reason };
        let get = |name| self.number(name) as u32;
        let (minimum, maximum) = (fixed(spec.minimum), fixed(spec.maximum));
        match spec.name {
            "thread_pool_max" => [moving(get("thread_pool_min"), "thread_pool_min"), maximum],
            "thread_pool_min" => [minimum, moving(get("thread_pool_max"), "thread_pool_max")],
            "thread_pool_reserve" => {
                let most = get("thread_pool_min").wrapping_mul(950) / 1000;
                [minimum, moving(most, "95% of thread_pool_min")]
            }
            "vsl_buffer" => {
                [moving(get("vsl_reclen").wrapping_add(LOG_RECORD_OVERHEAD), ""), maximum]
            }
            "vsl_reclen" => {
                [minimum, moving(get("vsl_buffer").wrapping_sub(LOG_RECORD_OVERHEAD), "")]
            }
            _ => [minimum, maximum],
        }
    }

    /// Carries out `-r`.
    pub(crate) fn protect(&mut self, list: &str) -> Result<(), Refusal> {
        let names = split_list(self.release(), list)
            .map_err(|why| Refusal::param(format!("Parse error: {why}")))?;
        for name in names {
            let unknown = |_| Refusal::param(format!("Unknown parameter {name}"));
            let spec = self.spec(&name).map_err(unknown)?;
            if self.resolved(spec).name != spec.name {
                return Err(Refusal::param(format!(
                    "Cannot mark alias {name} read only.\nDid you mean to mark {} read only?",
                    spec.default
                )));
            }
            self.protected.insert(spec.name);
        }
        Ok(())
    }

    /// Sets a parameter, or resets it given `None`. Gives the text of the reply, seldom any.
    pub(crate) fn set(
        &mut self,
        spec: &'static Spec,
        text: Option<&str>,
        is_storage: impl Fn(&str) -> bool,
    ) -> Result<String, Refusal> {
        let name = spec.name;
        if spec.kind == Kind::Absent {
            let why = format!("parameter \"{name}\" is not available on this platform.");
            return Err(Refusal::cant(why));
        }
        if self.is_protected(self.resolved(spec)) {
            // varnishd uses the status of its greeting for this refusal.
            return Err(Refusal::new(Status::AUTH, format!("parameter \"{name}\" is protected.")));
        }
        if spec.kind == Kind::Alias && text.is_none() {
            // Resetting an alias changes nothing, and answers with its value.
            return Ok(self.value(spec).shown);
        }
        let text = text.unwrap_or(spec.default);
        let result = match spec.kind {
            Kind::Storage if !is_storage(text) => Err(format!("unknown storage backend '{text}'")),
            Kind::Alias => self.set_through_alias(spec, text),
            Kind::Switches => self.set_switches(spec, text),
            _ => value::parse(self.release(), spec, text, &self.range(spec)).map(|value| {
                self.changed.insert(name, value);
            }),
        };
        self.cli_limit = self.number("cli_limit") as usize;
        result.map_err(|why| {
            // Both texts may be megabytes long, so the reason is extended and not copied.
            Refusal::param(why + "\n(attempting to set param '" + name + "' to '" + text + "')")
        })?;
        // varnishd echoes the 0 that such a parameter takes in spite of its minimum.
        let echoes = spec.kind == Kind::Count { takes_zero: true } && text == "0";
        Ok(if echoes { text.into() } else { String::new() })
    }

    fn set_through_alias(&mut self, alias: &Spec, text: &str) -> Result<(), String> {
        let target = self.spec(alias.default).map_err(|refusal| refusal.text)?;
        let Some(switch) = alias.name.strip_prefix("vcc_") else {
            return self.set_switches(target, text);
        };
        let sign = if value::parse_bool(text)? { '+' } else { '-' };
        self.set_switches(target, &format!("{sign}{switch}"))
    }

    /// What comes before a mistake in the list stays in force.
    fn set_switches(&mut self, spec: &'static Spec, list: &str) -> Result<(), String> {
        let mut set = switches::Set::new(self.release(), spec, &self.value(spec).shown);
        let result = set.apply(list);
        self.changed.insert(spec.name, Value::quoted(&set.to_string()));
        result
    }
}

/// Splits at commas and spaces, with the quoting of a request line.
fn split_list(release: &Release, list: &str) -> Result<Vec<String>, &'static str> {
    match words::split(&narrow(list), Syntax { commas: true, ..release.syntax }) {
        Ok(words) => Ok(words.iter().map(widen).collect()),
        Err(error) => Err(super::daemon::syntax_message(error.problem)),
    }
}
