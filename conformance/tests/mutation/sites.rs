//! Finds the keys, columns, statuses and fields in the text form of an answer.

use std::ops::Range;
use std::sync::LazyLock;

use regex::bytes::Regex;
use wiredouble_conformance::internal::Dialect;

/// One place in one answer.
pub(crate) struct Site {
    /// The same for that place in every answer of the kind.
    pub(crate) name: String,
    pub(crate) value: Range<usize>,
    /// The value with its key or its separator.
    pub(crate) whole: Range<usize>,
    /// The value that follows it among its like.
    pub(crate) next: Option<Range<usize>>,
}

/// Larger answers are there to test limits, and have no site that smaller ones lack.
const LARGEST: usize = 100_000;

pub(crate) fn of(dialect: &dyn Dialect, request: &[u8], answer: &[u8]) -> Vec<Site> {
    let request = String::from_utf8_lossy(&request[..request.len().min(200)]);
    match dialect.name() {
        _ if answer.len() > LARGEST => Vec::new(),
        "agent" => agent(&request, str::from_utf8(answer).unwrap()),
        "varnish" => varnish(&request, answer),
        _ => vici(&request, str::from_utf8(answer).unwrap()),
    }
}

fn site(name: String, value: Range<usize>, whole: Range<usize>) -> Site {
    Site { name, value, whole, next: None }
}

/// Makes each the neighbour of the one before.
fn in_a_row(mut sites: Vec<Site>) -> Vec<Site> {
    for at in 1..sites.len() {
        sites[at - 1].next = Some(sites[at].value.clone());
    }
    sites
}

/// Each line after the first, with where it lies. The LF before it is not part of it.
fn later_lines(text: &[u8]) -> impl Iterator<Item = (Range<usize>, &[u8])> {
    let starts = (1..=text.len()).filter(|at| text[at - 1] == b'\n');
    starts.map(|start| {
        let line = text[start..].split(|byte| *byte == b'\n').next().unwrap();
        (start..start + line.len(), line)
    })
}

/// The places whose sections are named after connections and children.
const SAS: [&str; 5] = ["list-sa ", "updown ", "rekey ", "ike-update ", "child-sas."];

fn vici(request: &str, answer: &str) -> Vec<Site> {
    let heading = if answer.starts_with("EVENT ") { answer } else { request };
    let kind =
        heading.lines().next().and_then(|line| line.split(' ').nth(1)).unwrap_or("malformed");
    // Each open section or list: its name, its site, and the values directly in it.
    let mut open: Vec<(String, Option<Site>, Vec<Site>)> =
        vec![(format!("{kind} "), None, Vec::new())];
    let mut sites = Vec::new();
    for (at, _) in later_lines(answer.as_bytes()) {
        let line = answer[at.clone()].trim_start();
        let (start, whole) = (at.end - line.len(), at.start - 1..at.end);
        let (path, opening, values) = open.last_mut().unwrap();
        if line == "}" || line == "]" {
            let (_, opening, values) = open.pop().unwrap();
            sites.extend(opening.map(|it| Site { whole: it.whole.start..at.end, ..it }));
            sites.extend(in_a_row(values));
        } else if opening.as_ref().is_some_and(|it| it.name.ends_with("[]")) {
            values.push(site(format!("{path}item"), start..at.end, whole));
        } else if let Some((key, value)) = line.split_once(" = ") {
            // The algorithms are many, and all alike.
            let key = if kind == "get-algorithms" { "*" } else { key };
            values.push(site(format!("{path}{key}"), at.end - value.len()..at.end, whole));
        } else {
            let (name, bracket) = line.rsplit_once(' ').unwrap();
            let is_sa = SAS.iter().any(|parent| path.ends_with(parent)) && bracket == "{";
            let is_chosen = is_sa || name.starts_with("wd") || name.starts_with('"');
            let general = if is_chosen {
                "*"
            } else {
                name.split(['-', '_'])
                    .next()
                    .filter(|it| ["local", "remote"].contains(it) && bracket == "{")
                    .unwrap_or(name)
            };
            let own = format!("{path}{general}{}", if bracket == "[" { "[]" } else { "{}" });
            let inner = format!("{path}{general}.");
            open.push((inner, Some(site(own, start..start + name.len(), whole)), Vec::new()));
        }
    }
    sites.extend(in_a_row(open.pop().unwrap().2));
    sites.sort_by_key(|site| site.whole.start);
    sites
}

fn agent(request: &str, answer: &str) -> Vec<Site> {
    let first_line = |text: &str| text.lines().next().unwrap_or("malformed").to_owned();
    let number = request.lines().find_map(|line| line.strip_prefix("nr = "));
    let kind = match first_line(answer) {
        error if error == "ERROR" => error,
        _ => first_line(request) + &number.map(|nr| format!(" {nr}")).unwrap_or_default(),
    };
    let (mut fields, mut words) = (Vec::new(), Vec::new());
    for (at, _) in later_lines(answer.as_bytes()) {
        let (key, value) = answer[at.clone()].split_once(" = ").unwrap();
        let start = at.end - value.len();
        if value.len() > 16 && answer.starts_with("SYSCALL_RESULT") && !value.starts_with('"') {
            // A struct's fields are taken eight bytes at a time, as far as those of stat go.
            for (place, from) in (start..at.end).step_by(16).take(18).enumerate() {
                let word = from..at.end.min(from + 16);
                words.push(site(format!("{kind} data at {:03}", 8 * place), word.clone(), word));
            }
        } else {
            // The layout is fixed, so only what is inside a field can go or come twice.
            let quotes = usize::from(value.starts_with('"'));
            let inside = start + quotes..at.end - quotes;
            fields.push(site(format!("{kind} {key}"), start..at.end, inside));
        }
    }
    [fields, words].into_iter().flat_map(in_a_row).collect()
}

/// The replies that are tables, or single lines of fields.
const TABLES: [&str; 9] = [
    "backend.list",
    "ban.list",
    "debug.listen_address",
    "pid",
    "ping",
    "status",
    "storage.list",
    "vcl.deps",
    "vcl.list",
];

static COLUMN: LazyLock<Regex> = LazyLock::new(|| Regex::new(r"(?-u)[ \t]*([^ \t]+)").unwrap());
static FIELD: LazyLock<Regex> = LazyLock::new(|| {
    Regex::new(r"(?-u)^ {8}(\w+ (?:is|of)): (.*?)(?: \[.*| \(default\))?$").unwrap()
});
static JSON_HEADER: LazyLock<Regex> =
    LazyLock::new(|| Regex::new(r#"(?-u)\[ (\d), \[(".*")\], (\d+\.\d+)(?:, (".*"))?"#).unwrap());
static JSON_KEY: LazyLock<Regex> = LazyLock::new(|| {
    Regex::new(r#"(?-u)"([a-z_]+)": ("(?:[^"\\]|\\.)*"|\[[^\]]*\]|[^,{}\[\s]+),?"#).unwrap()
});

fn varnish(request: &str, answer: &[u8]) -> Vec<Site> {
    let words: Vec<_> = request.split_whitespace().map(|word| word.trim_matches('"')).collect();
    let status = String::from_utf8_lossy(&answer[..3]);
    let command = match words.first() {
        _ if answer.starts_with(b"200\n----") => "banner",
        _ if status == "107" && !request.starts_with("param") => "greeting",
        _ if status == "100" || status == "101" => "unknown",
        first => first.map_or("malformed", |word| word.trim_start_matches('-')),
    };
    let has_subject = words.iter().skip(1).any(|word| !word.starts_with('-') && *word != "changed");
    let is_about_one = has_subject && ["help", "param.show"].contains(&command);
    let is_json = words.iter().any(|word| ["-j", "-pj"].contains(word)) && status == "200";
    let is_table = status == "200"
        && (TABLES.contains(&command)
            || command == "param.show" && !is_about_one && !words.contains(&"-l"));
    let kind = format!(
        "{command}{} {status}",
        if is_json {
            " -j"
        } else if is_about_one {
            " NAME"
        } else {
            ""
        }
    );

    let mut sites = vec![site(format!("{kind} status"), 0..3, 0..3)];
    let mut keys = Vec::new();
    for (number, (at, line)) in
        (1..).zip(later_lines(answer)).filter(|(_, (_, line))| !line.is_empty())
    {
        let within =
            |found: regex::bytes::Match<'_>| at.start + found.start()..at.start + found.end();
        let whole_line = at.start - 1..at.end;
        if is_json && let Some(header) = JSON_HEADER.captures(line) {
            let parts =
                ["version", "words", "clock", "value"].into_iter().zip(header.iter().skip(1));
            let parts = parts.filter_map(|(name, part)| Some((name, within(part?))));
            sites.extend(in_a_row(
                parts.map(|(name, at)| site(format!("{kind} {name}"), at.clone(), at)).collect(),
            ));
        } else if is_json {
            for found in JSON_KEY.captures_iter(line) {
                let name = format!("{kind} \"{}\"", String::from_utf8_lossy(&found[1]));
                keys.push(site(name, within(found.get(2).unwrap()), within(found.get(0).unwrap())));
            }
        } else if is_table {
            let columns = (1..=12).zip(COLUMN.captures_iter(line)).map(|(column, found)| {
                let [whole, value] = [0, 1].map(|group| within(found.get(group).unwrap()));
                site(format!("{kind} column {column:02}"), value, whole)
            });
            sites.extend(in_a_row(columns.collect()));
        } else if let Some(found) = FIELD.captures(line) {
            let name = format!("{kind} {}", String::from_utf8_lossy(&found[1]));
            keys.push(site(name, within(found.get(2).unwrap()), whole_line));
        } else {
            let name = if number <= 8 {
                format!("{kind} line {number}")
            } else {
                format!("{kind} later lines")
            };
            sites.push(site(name, at, whole_line));
        }
    }
    sites.extend(in_a_row(keys));
    sites
}
