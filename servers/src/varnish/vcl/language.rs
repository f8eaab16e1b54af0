//! The fixed parts of VCL: its types, subroutines and variables.

use std::collections::BTreeMap;
use std::fmt::{self, Write};

use crate::varnish::profile::{PerRelease, Release};

pub(super) const BUILTIN: &str = "<builtin>";

/// The words at which the real built-in VCL looks up a name. The outline of it has few of them.
pub(super) const BUILTIN_WORDS: &str = "acl backend bereq beresp call false hash_data if import \
    obj probe req resp return server set sub true unset vcl";

/// The subroutines that the daemon calls, without `vcl_`, each with its return actions.
const METHODS: [(&str, &str); 15] = [
    ("recv", "fail hash pass pipe purge restart synth vcl"),
    ("pipe", "fail pipe synth"),
    ("pass", "fail fetch restart synth"),
    ("hash", "fail lookup"),
    ("purge", "fail restart synth"),
    ("miss", "fail fetch pass restart synth"),
    ("hit", "deliver fail pass restart synth"),
    ("deliver", "deliver fail restart synth"),
    ("synth", "deliver fail restart"),
    ("backend_fetch", "abandon error fail fetch"),
    ("backend_refresh", "abandon beresp error fail merge obj_stale retry"),
    ("backend_response", "abandon deliver error fail pass retry"),
    ("backend_error", "abandon deliver fail retry"),
    ("init", "fail ok"),
    ("fini", "ok"),
];

/// The parts of the built-in VCL that a program may extend, each after the one that calls it.
const HOOKS: [(&str, &str); 27] = [
    ("vcl_recv", "vcl_builtin_recv"),
    ("vcl_builtin_recv", "vcl_req_host"),
    ("vcl_builtin_recv", "vcl_req_url"),
    ("vcl_builtin_recv", "vcl_req_method"),
    ("vcl_builtin_recv", "vcl_req_authorization"),
    ("vcl_builtin_recv", "vcl_req_cookie"),
    ("vcl_pipe", "vcl_builtin_pipe"),
    ("vcl_pass", "vcl_builtin_pass"),
    ("vcl_hash", "vcl_builtin_hash"),
    ("vcl_purge", "vcl_builtin_purge"),
    ("vcl_hit", "vcl_builtin_hit"),
    ("vcl_miss", "vcl_builtin_miss"),
    ("vcl_deliver", "vcl_builtin_deliver"),
    ("vcl_synth", "vcl_builtin_synth"),
    ("vcl_backend_fetch", "vcl_builtin_backend_fetch"),
    ("vcl_backend_refresh", "vcl_builtin_backend_refresh"),
    ("vcl_builtin_backend_refresh", "vcl_refresh_valid"),
    ("vcl_builtin_backend_refresh", "vcl_refresh_conditions"),
    ("vcl_builtin_backend_refresh", "vcl_refresh_status"),
    ("vcl_backend_response", "vcl_builtin_backend_response"),
    ("vcl_builtin_backend_response", "vcl_beresp_stale"),
    ("vcl_builtin_backend_response", "vcl_beresp_cookie"),
    ("vcl_builtin_backend_response", "vcl_beresp_control"),
    ("vcl_builtin_backend_response", "vcl_beresp_vary"),
    ("vcl_builtin_backend_response", "vcl_beresp_range"),
    ("vcl_beresp_stale", "vcl_beresp_hitmiss"),
    ("vcl_backend_error", "vcl_builtin_backend_error"),
];

/// An outline of the built-in VCL: its subroutines and which calls which.
pub(super) fn builtin_source(release: &Release) -> String {
    let mut text = "# An outline of the built-in VCL, as wiredouble knows it.".to_owned();
    text += &"\n".repeat(release.builtin_version_line - 1);
    text += "vcl 4.0;\n\nsub vcl_init {}\nsub vcl_fini {}\n";
    for (caller, callee) in hooks(release) {
        let _ = writeln!(text, "sub {caller} {{ call {callee}; }}\nsub {callee} {{}}");
    }
    text
}

fn hooks(release: &Release) -> impl DoubleEndedIterator<Item = (&'static str, &'static str)> {
    HOOKS.into_iter().filter(|(_, name)| has_sub(release, name))
}

/// The built-in subroutines that a request can reach, each before the one that calls it.
pub(super) fn callees_first(release: &Release) -> impl Iterator<Item = &'static str> {
    hooks(release).rev().flat_map(|(caller, callee)| [callee, caller])
}

fn has_sub(release: &Release, name: &str) -> bool {
    !release.missing_builtin_subs.iter().any(|word| name.contains(word))
}

/// Whether any subroutine of this release may return so.
pub(super) fn is_return_action(release: &Release, action: &str) -> bool {
    let mut methods = METHODS.iter().filter(|(name, _)| has_sub(release, name));
    methods.any(|(_, actions)| actions.split(' ').any(|legal| legal == action))
}

/// The names that begin with `vcl_` and that a program may define.
pub(super) fn builtin_subs(release: &Release) -> &'static [String] {
    static SUBS: PerRelease<Vec<String>> = PerRelease::new();
    SUBS.get(release, || {
        let mut methods = METHODS.map(|(name, _)| format!("vcl_{name}"));
        methods.sort();
        let methods = methods.into_iter().filter(|name| has_sub(release, name));
        methods.chain(hooks(release).map(|(_, name)| name.into())).collect()
    })
}

/// A set of the subroutines that the daemon calls, with one bit for each row of [`METHODS`].
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub(super) struct Methods(pub(super) u16);

impl Methods {
    pub(super) const NONE: Self = Self(0);
    pub(super) const ALL: Self = Self((1 << METHODS.len()) - 1);

    fn matching(fits: impl Fn(&(&str, &str)) -> bool) -> Self {
        Self(METHODS.iter().enumerate().map(|(bit, row)| u16::from(fits(row)) << bit).sum())
    }

    /// The rows of [`METHODS`] from `first` to `last`.
    fn span(first: &str, last: &str) -> Self {
        let row = |wanted| METHODS.iter().take_while(|(name, _)| *name != wanted).count();
        Self((row(first)..=row(last)).map(|bit| 1 << bit).sum())
    }

    /// Reads a list as the tables have it.
    pub(super) fn listed(list: &str) -> Self {
        Self(list.split_whitespace().fold(0, |bits, word| {
            bits | match word {
                "all" => Self::ALL.0,
                "client" => Self::span("recv", "synth").0,
                "backend" => Self::span("backend_fetch", "backend_error").0,
                "housekeeping" => Self::span("init", "fini").0,
                _ => Self::matching(|(name, _)| *name == word).0,
            }
        }))
    }

    /// The method that a subroutine of this name is, or none.
    pub(super) fn of_sub(sub: &str) -> Self {
        Self::matching(|(name, _)| sub.strip_prefix("vcl_") == Some(name))
    }

    pub(super) fn returning(action: &str) -> Self {
        Self::matching(|(_, actions)| actions.split(' ').any(|legal| legal == action))
    }

    /// The return actions of a single method.
    pub(super) fn actions(self) -> impl Iterator<Item = &'static str> {
        let row = METHODS.get(self.0.trailing_zeros() as usize);
        row.into_iter().flat_map(|(_, actions)| actions.split(' '))
    }

    pub(super) fn contains(self, other: Self) -> bool {
        self.0 & other.0 == other.0
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Type {
    Acl,
    Backend,
    Blob,
    Body,
    Bool,
    Bytes,
    Duration,
    Header,
    Http,
    Instance,
    Int,
    Ip,
    Probe,
    Real,
    Regex,
    Stevedore,
    String,
    Sub,
    Time,
    Void,
    /// The result of a vmod that is not judged. It fits everywhere.
    Unknown,
}

impl Type {
    pub(super) fn named(name: &str) -> Self {
        match name {
            "ACL" => Self::Acl,
            "BACKEND" => Self::Backend,
            "BLOB" => Self::Blob,
            "BODY" => Self::Body,
            "BOOL" => Self::Bool,
            "BYTES" => Self::Bytes,
            "DURATION" => Self::Duration,
            "HEADER" => Self::Header,
            "HTTP" => Self::Http,
            "INSTANCE" => Self::Instance,
            "INT" => Self::Int,
            "IP" => Self::Ip,
            "PROBE" => Self::Probe,
            "REAL" => Self::Real,
            "REGEX" => Self::Regex,
            "STEVEDORE" => Self::Stevedore,
            "ENUM" | "STRANDS" | "STRING" => Self::String,
            "SUB" => Self::Sub,
            "TIME" => Self::Time,
            "VOID" => Self::Void,
            _ => Self::Unknown,
        }
    }

    /// A header stands for its text, unless a header is wanted.
    pub(super) fn as_operand(self, wanted: Self) -> Self {
        if self == Self::Header && wanted != Self::Header { Self::String } else { self }
    }

    pub(super) fn has_text(self) -> bool {
        use Type::*;
        !matches!(self, Body | Http | Instance | Probe | Regex | Sub | Void)
    }

    pub(super) fn has_truth(self) -> bool {
        use Type::*;
        matches!(self, Bool | Backend | Int | Duration | String | Unknown)
    }
}

impl fmt::Display for Type {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&format!("{self:?}").to_ascii_uppercase())
    }
}

#[derive(Clone, Copy, Debug)]
pub(super) struct Variable {
    /// The one VCL version that has it, or empty.
    pub(super) version: &'static str,
    pub(super) holds: Type,
    pub(super) read: Methods,
    pub(super) set: Methods,
    pub(super) unset: Methods,
}

/// The variable of that name in each version of VCL that has it.
pub(super) fn variants(release: &Release, name: &str) -> &'static [Variable] {
    static VARIABLES: PerRelease<BTreeMap<&str, Vec<Variable>>> = PerRelease::new();
    let variables = VARIABLES.get(release, || {
        let mut all = BTreeMap::<_, Vec<_>>::new();
        for [name, version, holds, read, set, unset] in release.rows(include_str!("variables.txt"))
        {
            let [read, set, unset] = [read, set, unset].map(Methods::listed);
            let variable = Variable { version, holds: Type::named(holds), read, set, unset };
            all.entry(name).or_default().push(variable);
        }
        all
    });
    variables.get(name).map_or(&[], Vec::as_slice)
}
