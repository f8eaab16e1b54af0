//! The signatures of vmods: those of Varnish, those of varnish-modules, and those of a `.vcc` file.

use std::collections::BTreeMap;
use std::sync::Arc;

use super::language::{Methods, Type};
use crate::varnish::profile::{PerRelease, Release};

/// Bundled vmods that exist for the daemon's own tests. Their functions are not judged.
const TEST_VMODS: [&str; 2] = ["debug", "vtc"];

/// By their full names. An alias shares the function that it stands for.
pub(super) type Functions = BTreeMap<String, Arc<Function>>;

type Vmods = BTreeMap<&'static str, Functions>;

/// A function, constructor or method.
#[derive(Debug)]
pub(super) struct Function {
    /// Such as `std.log` or `directors.shard.add_backend`.
    pub(super) name: String,
    pub(super) result: Type,
    pub(super) parameters: Vec<Parameter>,
    pub(super) callers: Methods,
    /// Whether `vcl_init` may end without having made an object of this class.
    pub(super) may_stay_unmade: bool,
}

#[derive(Clone, Debug)]
pub(super) struct Parameter {
    pub(super) takes: Takes,
    /// Empty if it has none.
    pub(super) name: String,
    pub(super) is_optional: bool,
    /// As messages count it, from 1.
    pub(super) number: usize,
}

#[derive(Clone, Debug)]
pub(super) enum Takes {
    /// By its name, as messages give it.
    Type(String),
    Enum(Vec<String>),
}

/// What a `.vcc` file declares.
#[derive(Clone, Debug)]
pub(crate) struct Interface {
    pub(super) name: String,
    pub(super) functions: Functions,
}

impl Parameter {
    /// Reads `type:name`, with `?` if optional. An enum's type is its values, joined by `/`.
    fn from_column(column: &str) -> Self {
        let (takes, name) = column.split_once(':').unwrap_or_default();
        let takes = match takes.contains('/') {
            true => Takes::Enum(takes.split('/').map(Into::into).collect()),
            false => Takes::Type(takes.into()),
        };
        Self {
            takes,
            name: name.trim_end_matches('?').into(),
            is_optional: name.ends_with('?'),
            number: 0,
        }
    }
}

/// Leaves out those that the daemon passes by itself. They still count in messages.
pub(super) fn visible(all: impl IntoIterator<Item = Parameter>) -> Vec<Parameter> {
    let numbered = all.into_iter().zip(1..).map(|(it, number)| Parameter { number, ..it });
    numbered
        .filter(|it| !matches!(&it.takes, Takes::Type(name) if name.starts_with("PRIV_")))
        .collect()
}

/// The functions of each vmod in `table`.
fn listed(release: &Release, table: &'static str) -> Vmods {
    let mut vmods = Vmods::new();
    for [name, result, parameters, callers] in release.rows(table) {
        let (key, name) = name.split_once('=').unwrap_or((name, name));
        let function = Function {
            name: name.into(),
            result: Type::named(result),
            parameters: visible(parameters.split_whitespace().map(Parameter::from_column)),
            callers: if callers.is_empty() { Methods::ALL } else { Methods::listed(callers) },
            may_stay_unmade: false,
        };
        let vmod = key.split('.').next().unwrap_or_default();
        vmods.entry(vmod).or_default().insert(key.into(), Arc::new(function));
    }
    vmods
}

/// What is known of a vmod by its name.
pub(super) struct Known {
    /// Whether it is there, whatever `vmod_path` holds.
    pub(super) is_installed: bool,
    /// `None` if calls into it cannot be judged.
    pub(super) functions: Option<Functions>,
}

pub(super) fn look_up(release: &Release, interfaces: &[Interface], vmod: &str) -> Known {
    if let Some(given) = interfaces.iter().rfind(|interface| interface.name == vmod) {
        return Known { is_installed: true, functions: Some(given.functions.clone()) };
    }
    static TABLES: PerRelease<[Vmods; 2]> = PerRelease::new();
    let read =
        || [include_str!("vmods.txt"), include_str!("modules.txt")].map(|it| listed(release, it));
    let [bundled, packaged] = TABLES.get(release, read).each_ref().map(|table| table.get(vmod));
    Known {
        is_installed: bundled.is_some() || TEST_VMODS.contains(&vmod),
        functions: bundled.or(packaged).cloned(),
    }
}
