//! One page, with no script and no outside resource: a row per case, a column per implementation.

use std::collections::BTreeMap;
use std::fmt::Write;

use anyhow::Result;

use super::Markup;
use super::json::{Case, Report};
use crate::dialect::Side;
use crate::replay::hex_row;
use crate::suite::Verdict;

const HEAD: &str = concat!(
    "<!doctype html>\n<html lang=\"en\">\n<meta charset=\"utf-8\">\n",
    "<meta name=\"viewport\" content=\"width=device-width\">\n",
    "<meta http-equiv=\"Content-Security-Policy\" ",
    "content=\"default-src 'none'; style-src 'unsafe-inline'\">\n",
    "<title>wiredouble conformance</title>\n<style>\n",
    include_str!("style.css"),
    "</style>\n<h1>wiredouble conformance</h1>\n",
    "<label><input type=\"checkbox\" id=\"only\"> Show only cases that something fails</label>\n",
);

pub(super) fn render(reports: &[Report]) -> Result<String> {
    let mut rows: BTreeMap<&str, Vec<Vec<&Case>>> = BTreeMap::new();
    let mut page = format!("{HEAD}<table>\n<thead><tr><th>Case</th>");
    for (column, report) in reports.iter().enumerate() {
        write!(page, "<th>{}<small>{}</small></th>", Markup(&report.subject), report.counts)?;
        for case in &report.cases {
            rows.entry(&case.id).or_insert_with(|| vec![vec![]; reports.len()])[column].push(case);
        }
    }
    page += "</tr></thead>\n";
    for (id, cells) in rows {
        let cases = || cells.iter().flatten();
        let is_sound = |case: &&Case| {
            matches!(case.verdict, Verdict::Pass | Verdict::Skip | Verdict::Unsupported)
        };
        let class = if cases().all(is_sound) { "sound" } else { "faulty" };
        write!(page, "<tr class=\"{class}\"><th scope=\"row\"><code>{}</code>", Markup(id))?;
        for first in cases().take(1) {
            write!(page, "<small>{} <i>{}</i></small></th>", Markup(&first.checks), first.basis)?;
        }
        for cell in &cells {
            page += "<td>";
            cell.iter().try_for_each(|case| write_case(&mut page, case))?;
            page += "</td>";
        }
        page += "</tr>\n";
    }
    Ok(page + "</table>\n</html>\n")
}

fn write_case(page: &mut String, case: &Case) -> std::fmt::Result {
    let (verdict, profile) = (case.verdict, Markup(case.profile.as_deref().unwrap_or_default()));
    write!(page, "<details><summary><b class=\"{verdict}\">{verdict}</b> {profile}</summary>")?;
    if !case.detail.is_empty() {
        write!(page, "<pre>{}</pre>", Markup(&case.detail))?;
    }
    for frame in &case.trace.0 {
        let from = if frame.from == Side::Client { "client" } else { "server" };
        let bytes = hex::decode(&frame.hex).unwrap_or_default();
        let rows: Vec<_> = (0..).step_by(16).zip(bytes.chunks(16)).collect();
        let dump: Vec<_> = rows.into_iter().map(|(at, row)| hex_row(at, row)).collect();
        let (title, dump) = (format!("{from} {}", Markup(&frame.connection)), dump.join("\n"));
        let heading = match frame.length {
            0 => format!("<small>{title}</small>"),
            length => format!(
                "<details><summary>{title}, {length} bytes</summary><pre>{}</pre></details>",
                Markup(&dump)
            ),
        };
        write!(page, "<div class=\"{from}\">{heading}<pre>{}</pre></div>", Markup(&frame.text))?;
    }
    write!(page, "</details>")
}
