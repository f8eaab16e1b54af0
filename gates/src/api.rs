//! Lists a crate's public API, a line for each item, and finds what breaks an earlier listing.

use std::collections::BTreeSet;
use std::path::Path;
use std::process::Command;

use anyhow::{Context, Result, ensure};
use serde_json::Value;

/// What the runner shares with the project's own tests, and auto traits that stable Rust cannot name.
const UNSTABLE: [&str; 3] =
    ["wiredouble_conformance::internal", "core::marker::Freeze", "core::marker::UnsafeUnpin"];

/// The API of `package` with all its features, hidden items included.
pub fn listing(workspace: &Path, package: &str) -> Result<Vec<String>> {
    let cargo = || {
        let mut command = Command::new(env!("CARGO"));
        command.current_dir(workspace);
        command
    };
    let metadata = cargo().args(["metadata", "--no-deps", "--format-version=1"]).output()?;
    let metadata: Value = serde_json::from_slice(&metadata.stdout)?;
    let target = metadata["target_directory"].as_str().context("cargo names no target folder")?;
    let json = Path::new(target).join(format!("doc/{}.json", package.replace('-', "_")));
    // An old file must not pass for the new one.
    let _ = std::fs::remove_file(&json);

    let mut rustdoc = cargo();
    rustdoc.env("RUSTDOC", concat!(env!("CARGO_MANIFEST_DIR"), "/rustdoc"));
    rustdoc.args(["rustdoc", "--quiet", "--lib", "--all-features", "--package", package, "--"]);
    rustdoc.args(["-Zunstable-options", "--output-format=json", "--document-hidden-items"]);
    ensure!(rustdoc.arg("--cap-lints=allow").status()?.success(), "rustdoc failed on {package}");

    let api = public_api::Builder::from_rustdoc_json(&json).omit_blanket_impls(true).build()?;
    let mut lines: Vec<_> = api.items().map(ToString::to_string).collect();
    lines.retain(|line| !UNSTABLE.iter().any(|path| line.contains(path)));
    let document = serde_json::from_slice(&std::fs::read(json)?)?;
    lines.extend(closed_sets(&document, &lines));
    Ok(lines)
}

/// A line for each exhaustive enum, struct and trait, with its variants, fields or required items.
/// Adding to one of these breaks users as surely as taking away, and then changes its line.
fn closed_sets(document: &Value, lines: &[String]) -> BTreeSet<String> {
    let index = &document["index"];
    let members = |ids: &Value, is_counted: fn(&Value) -> bool| {
        let items = ids.as_array().into_iter().flatten().map(|id| &index[id.to_string()]);
        let names = items.filter(|item| is_counted(item)).filter_map(|item| item["name"].as_str());
        Vec::from_iter(BTreeSet::from_iter(names)).join(", ")
    };
    let is_required = |item: &Value| {
        let inner = &item["inner"];
        inner["function"]["has_body"] == false || inner.get("assoc_type").is_some()
    };
    let mut sets = BTreeSet::new();
    for item in index.as_object().into_iter().flat_map(|all| all.values()) {
        let (name, inner) = (item["name"].as_str().unwrap_or_default(), &item["inner"]);
        let plain = &inner["struct"]["kind"]["plain"];
        let (kind, what, list) = if item["attrs"].to_string().contains("non_exhaustive") {
            continue;
        } else if let Some(it) = inner.get("enum") {
            ("enum", "variants", members(&it["variants"], |_| true))
        } else if let Some(it) = inner.get("trait") {
            ("trait", "required items", members(&it["items"], is_required))
        } else if plain["has_stripped_fields"] == false {
            ("struct", "fields", members(&plain["fields"], |_| true))
        } else {
            continue;
        };
        let declares_it = |line: &String| {
            let path = line.strip_prefix(&format!("pub {kind} ")).unwrap_or_default();
            path.split(['<', ' '])
                .next()
                .is_some_and(|path| path.trim_end_matches(':').ends_with(&format!("::{name}")))
        };
        if lines.iter().any(declares_it) {
            sets.insert(format!("all {what} of {name}: {list}"));
        }
    }
    sets
}

/// The released lines that `current` no longer has.
pub fn losses<'a>(released: &'a str, current: &[String]) -> Vec<&'a str> {
    let current = BTreeSet::from_iter(current.iter().map(String::as_str));
    let judged = BTreeSet::from_iter(current.iter().filter_map(|line| auto_trait_of(line)));
    // rustdoc works out no auto traits for a hidden type. To gain one breaks nobody.
    let is_excused = |line: &str| {
        auto_trait_of(line).is_some_and(|it| !judged.contains(it) || line.contains(" !core::"))
    };
    let kept = BTreeSet::from_iter(current.iter().map(|line| by_short_paths(line)));
    released
        .lines()
        .filter(|line| !kept.contains(&by_short_paths(line)) && !is_excused(line))
        .collect()
}

/// A listing names a type by its shortest path, which a new re-export from `wire` changes. Each
/// path also has a declaration of its own, and that one must stay as it is.
fn by_short_paths(line: &str) -> String {
    let is_type = |rest: &str| matches!(rest.as_bytes(), [b'A'..=b'Z', b'a'..=b'z', ..]);
    let is_declaration = line.contains("pub struct ") || line.contains("pub enum ");
    let line = line.replace("agent::WireError", "agent::wire::Error");
    let mut parts = line.split("::wire::");
    let first = parts.next().unwrap_or_default().to_owned();
    parts.fold(first, |text, rest| {
        text + if is_type(rest) && !is_declaration { "::" } else { "::wire::" } + rest
    })
}

/// The type of which the line says that it has an auto trait, or lacks it.
fn auto_trait_of(line: &str) -> Option<&str> {
    let (implementation, rest) = line.split_once(" for ")?;
    let is_auto =
        ["::Send", "::Sync", "::Unpin", "UnwindSafe"].map(|it| implementation.ends_with(it));
    rest.split(['<', ' ']).next().filter(|_| is_auto.contains(&true))
}

#[cfg(test)]
mod tests {
    use rstest::rstest;

    const SEND: &str = "impl core::marker::Send for a::T";
    const NOT_SEND: &str = "impl !core::marker::Send for a::T";

    #[rstest]
    #[case::removed("pub fn a::f()", "pub fn a::g()", true)]
    #[case::changed("pub fn a::f(u8)", "pub fn a::f(u16)", true)]
    #[case::re_exported("pub fn a::f(a::wire::Out)", "pub fn a::f(a::Out)", false)]
    #[case::moved("pub struct a::wire::Out", "pub struct a::Out", true)]
    #[case::opened("all variants of E: A", "all variants of E: A, B", true)]
    #[case::trait_lost(SEND, NOT_SEND, true)]
    #[case::trait_gained(NOT_SEND, SEND, false)]
    #[case::hidden(SEND, "pub struct a::T", false)]
    fn a_loss_is_told_from_a_gain(#[case] then: &str, #[case] now: &str, #[case] is_loss: bool) {
        assert_eq!(super::losses(then, &[now.into()]).len(), usize::from(is_loss));
    }
}
