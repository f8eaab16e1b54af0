use std::fmt::Write;

use anyhow::Result;

use super::{Markup, Run};
use crate::suite::{Finished, Verdict};

pub(super) fn render(run: &Run) -> Result<String> {
    let counts = run.counts();
    let failures = run.verdicts().filter(|verdict| *verdict == Verdict::Fail).count();
    let totals = format!(
        r#"name="{}" tests="{}" failures="{failures}" errors="{}" skipped="{}" time="{:.3}""#,
        Markup(&run.subject),
        run.cases.len(),
        counts.failed - failures,
        counts.skipped,
        run.cases.iter().map(|case| case.time.as_secs_f64()).sum::<f64>(),
    );
    let mut xml = String::from("<?xml version=\"1.0\" encoding=\"UTF-8\"?>\n");
    writeln!(xml, "<testsuites {totals}>\n  <testsuite {totals}>")?;
    for Finished { about, outcome, time } in &run.cases {
        let area = about.id.rsplit_once('/').map_or("", |(area, _)| area).replace('/', ".");
        let (area, name, time) = (Markup(&area), about.label(), time.as_secs_f64());
        let name = Markup(&name);
        write!(xml, r#"    <testcase classname="{area}" name="{name}" time="{time:.3}""#)?;
        let element = match outcome.verdict {
            Verdict::Pass => {
                writeln!(xml, "/>")?;
                continue;
            }
            Verdict::Fail => "failure",
            Verdict::Crash | Verdict::Timeout => "error",
            _ => "skipped",
        };
        let message = Markup(outcome.detail.lines().next().unwrap_or_default());
        let (verdict, detail) = (outcome.verdict, Markup(&outcome.detail));
        writeln!(xml, r#"><{element} message="{verdict}: {message}">{detail}</{element}>"#)?;
        writeln!(xml, "    </testcase>")?;
    }
    Ok(xml + "  </testsuite>\n</testsuites>\n")
}
