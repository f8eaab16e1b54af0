//! `check command`: holds any client program to what it does in a plain run.

mod run;

use std::collections::BTreeSet;
use std::os::unix::process::ExitStatusExt;
use std::sync::Arc;
use std::time::Duration;

use anyhow::{Result, ensure};
use signal_hook::consts::{SIGBUS, SIGILL, SIGSEGV};
use wiredouble::Fault;
use wiredouble::text::Printable;

pub(crate) use self::run::{Ran, Subject};
use crate::check::suite::{Case, Suite};
use crate::emulator::Exchange;
use crate::format::Basis::{self, Advised, Documented};
use crate::play::{Outcome, Verdict};
use crate::report::About;
use crate::support::shell::shell_words;
use crate::support::subprocess::KEPT_OUTPUT;

const PLAIN_TIMEOUT: Duration = Duration::from_secs(30);

/// How long a command may take to notice a broken connection, beyond its usual time.
const PROMPTLY: Duration = Duration::from_secs(3);

/// How long a command that does not need a reply may take to show that, beyond its usual time.
const WITHOUT_REPLY: Duration = Duration::from_millis(300);

/// Requests of how many different names have their replies broken.
const MOST_BROKEN: usize = 12;

const SECRET: &[u8] = b"plain-secret\n";

const SECRETS: [(&str, &str, &[u8]); 4] = [
    ("no-final-lf", "has no final LF", b"plain-secret"),
    ("crlf", "ends in CRLF", b"plain-secret\r\n"),
    ("several-lines", "has several lines and outer spaces", b" plain\nsecret \n\n"),
    ("binary", "is binary", b"\xff\0\x80plain\xfe\n"),
];

/// The plain run, and what the others are allowed.
struct Baseline<'a> {
    subject: Subject<'a>,
    plain: Ran,
    /// Whether standard output, and standard error, were the same in a second plain run.
    is_steady: [bool; 2],
    timeout: Duration,
}

pub(crate) fn suite(subject: Subject<'_>, timeout: Option<Duration>) -> Result<Suite<'_>> {
    let run_plainly = || {
        let ran = subject.run(Vec::new(), SECRET, timeout.unwrap_or(PLAIN_TIMEOUT))?;
        let lacks: String = ran
            .transcript
            .unsupported
            .iter()
            .map(|what| format!("\nunsupported: {what}"))
            .chain(ran.transcript.assumptions.iter().map(|what| format!("\nassumed: {what}")))
            .collect();
        ensure!(
            ran.has_succeeded(),
            "the command fails even in a plain run: {}{lacks}",
            ran.describe()
        );
        ensure!(
            !ran.transcript.exchanges.is_empty(),
            "the command never connected; give it {{uri}} or its like"
        );
        Ok(ran)
    };
    let (plain, again) = (run_plainly()?, run_plainly()?);
    let is_steady = [0, 1].map(|stream| plain.outputs[stream] == again.outputs[stream]);
    let timeout = timeout.unwrap_or(PROMPTLY) + 2 * plain.time.max(again.time);
    let baseline = Arc::new(Baseline { subject, plain, is_steady, timeout });
    let mut plan = Plan { baseline, cases: Vec::new() };
    // Not all that it finds is in a document: registering twice for an event is not.
    plan.add(
        "lint".into(),
        Advised,
        "All that it sends keeps to the protocol.".into(),
        |baseline| Ok(baseline.lint(&baseline.plain.transcript.violations, Verdict::Fail)),
    );
    if subject.scenario.is_some() {
        plan.add(
            "scenario".into(),
            Advised,
            "A plain run meets the scenario's expectations.".into(),
            |baseline| {
                Ok(match &baseline.plain.unmet {
                    Some(unmet) => Outcome::new(Verdict::Fail, unmet.clone()),
                    None => Outcome::new(Verdict::Pass, ""),
                })
            },
        );
    }
    plan.add(
        "advice".into(),
        Advised,
        "It asks nothing that the daemon lacks or misreads.".into(),
        |baseline| Ok(baseline.lint(&baseline.plain.transcript.misuses, Verdict::Note)),
    );
    plan.add(
        "steady-output".into(),
        Advised,
        "Two plain runs give the same output.".into(),
        |baseline| Ok(baseline.steadiness()),
    );
    plan.deliveries();
    plan.breaks();
    let subject = shell_words(subject.command.iter().map(|word| word.to_string_lossy()));
    // A command may write files of its own, so no two runs overlap.
    Ok(Suite { subject, cases: plan.cases, workers: 1 })
}

struct Plan<'a> {
    baseline: Arc<Baseline<'a>>,
    cases: Vec<Case<'a>>,
}

impl<'a> Plan<'a> {
    /// An error from `run` is the runner's own: whatever the command does is an outcome.
    fn add(
        &mut self,
        name: String,
        basis: Basis,
        checks: String,
        run: impl FnOnce(&Baseline<'a>) -> Result<Outcome> + Send + 'a,
    ) {
        let baseline = Arc::clone(&self.baseline);
        let id = format!("{}/command/{name}", baseline.subject.protocol.name());
        let about = About { id, profile: None, checks, basis };
        let run = move || run(&baseline).unwrap_or_else(Outcome::trouble);
        self.cases.push(Case { about, run: Box::new(run) });
    }

    fn deliveries(&mut self) {
        let exchanges = self.baseline.plain.transcript.exchanges.clone();
        let bytes: usize = exchanges.iter().map(|e| e.event_bytes + e.response_bytes).sum();
        // Each delivery adds about this much, however long the conversation is.
        let extra = Duration::from_secs(2);
        let pause = (extra / exchanges.len() as u32).min(Duration::from_millis(300));
        // Each protocol is documented as frames on a stream, which may be cut up anywhere.
        let deliveries = [
            ("split", Documented, "replies come in pieces with pauses", Fault::split()),
            (
                "split-finely",
                Documented,
                "replies come a few bytes at a time",
                Fault::split_every(1 + bytes / 500),
            ),
            (
                "coalesced",
                Documented,
                "messages that follow each other come in one piece",
                Fault::coalesce(pause / 10),
            ),
            ("delayed", Advised, "replies come late", Fault::delay(pause)),
            (
                "events",
                Advised,
                "events that it subscribed to come before each response",
                Fault::event(),
            ),
        ];
        let per_message = Duration::from_millis(30)
            * (exchanges.len() + self.baseline.plain.transcript.events) as u32;
        for (name, basis, how, fault) in deliveries {
            self.add(
                name.into(),
                basis,
                format!("It does the same when {how}."),
                move |baseline| {
                    if baseline.subject.protocol.check_fault(&fault).is_err() {
                        return Ok(Outcome::new(Verdict::Skip, NO_EVENTS));
                    }
                    let ran = baseline.subject.run(
                        vec![fault],
                        SECRET,
                        baseline.timeout + 2 * extra + per_message,
                    )?;
                    Ok(
                        match name == "events"
                            && ran.transcript.events == baseline.plain.transcript.events
                            && ran.has_succeeded()
                        {
                            true => Outcome::new(Verdict::Skip, NO_EVENTS),
                            false => baseline.compare(ran),
                        },
                    )
                },
            );
        }
        let has_secret = self.baseline.subject.protocol.counterpart().has_secret();
        for (name, how, secret) in SECRETS.into_iter().filter(|_| has_secret) {
            self.add(
                format!("secret-{name}"),
                Documented,
                format!("It does the same when the secret file {how}."),
                |baseline| {
                    Ok(baseline.compare(baseline.subject.run(
                        Vec::new(),
                        secret,
                        baseline.timeout,
                    )?))
                },
            );
        }
    }

    fn breaks(&mut self) {
        let baseline = Arc::clone(&self.baseline);
        let counterpart = baseline.subject.protocol.counterpart();
        let mut names = BTreeSet::new();
        let is_needed = |e: &&Exchange| {
            e.response_bytes > 0 && counterpart.farewell(e.text.as_bytes()).is_none()
        };
        let exchanges = baseline.plain.transcript.exchanges.iter().filter(is_needed);
        for exchange in exchanges.filter(|exchange| names.insert(&exchange.name)).take(MOST_BROKEN)
        {
            let Exchange { name, event_bytes, response_bytes, .. } = exchange;
            // Three bytes short is past any header, and leaves out more than a final LF.
            let cuts = [
                ("closed", "is replaced by a close", 0),
                ("cut-between", "stops after its events", *event_bytes),
                ("cut", "is cut short", event_bytes + response_bytes - 3),
            ];
            for (kind, how, after) in
                cuts.into_iter().filter(|(kind, _, after)| *kind == "closed" || *after > 0)
            {
                let label: String = name
                    .chars()
                    .map(|c| if c.is_ascii_graphic() && c != '*' { c } else { '_' })
                    .collect();
                let checks =
                    format!("It ends promptly and non-zero when the reply to {label} {how}.");
                let name = name.clone();
                self.add(format!("{kind}/{label}"), Advised, checks, move |baseline| {
                    baseline.break_reply(&name, after)
                });
            }
        }
    }
}

impl Baseline<'_> {
    /// `verdict` if there are any `findings`.
    fn lint(&self, findings: &[String], verdict: Verdict) -> Outcome {
        let found = Vec::from_iter(BTreeSet::from_iter(findings.iter().map(String::as_str)));
        let verdict = if found.is_empty() { Verdict::Pass } else { verdict };
        Outcome {
            trace: self.plain.transcript.trace.clone(),
            ..Outcome::new(verdict, found.join("\n"))
        }
    }

    fn steadiness(&self) -> Outcome {
        let named = |streams: [bool; 2]| match streams {
            [false, false] => None,
            [true, false] => Some("standard output"),
            [false, true] => Some("standard error"),
            [true, true] => Some("all output"),
        };
        let unsteady = named(self.is_steady.map(|is_steady| !is_steady)).map(|streams| {
            format!("{streams} differs between two plain runs, so it is not compared")
        });
        let cut =
            named([0, 1].map(|at| self.is_steady[at] && self.plain.is_cut[at])).map(|streams| {
                format!("only the first {} MiB of {streams} are compared", KEPT_OUTPUT >> 20)
            });
        let gaps = Vec::from_iter(unsteady.into_iter().chain(cut));
        Outcome::new(if gaps.is_empty() { Verdict::Pass } else { Verdict::Skip }, gaps.join("\n"))
    }

    /// The first line at which steady output differs from the plain run's.
    fn difference(&self, ran: &Ran) -> Option<String> {
        let stream =
            (0..2).find(|at| self.is_steady[*at] && ran.outputs[*at] != self.plain.outputs[*at])?;
        let [mut plain, mut now] =
            [&self.plain, ran].map(|run| run.outputs[stream].split(|byte| *byte == b'\n'));
        let (line, (plain, now)) =
            (1..).map(|line| (line, (plain.next(), now.next()))).find(|(_, (a, b))| a != b)?;
        let show = |line: Option<&[u8]>| {
            line.map_or("(the end)".into(), |l| Printable(&l[..l.len().min(300)]).to_string())
        };
        let name = ["output", "error"][stream];
        Some(format!(
            "standard {name} differs at line {line}\nplain: {}\nnow:   {}",
            show(plain),
            show(now)
        ))
    }

    fn compare(&self, ran: Ran) -> Outcome {
        let (verdict, detail) = match self.difference(&ran) {
            _ if !ran.has_succeeded() => (mishap(&ran).unwrap_or(Verdict::Fail), ran.describe()),
            Some(difference) => (Verdict::Fail, difference),
            None => (Verdict::Pass, String::new()),
        };
        Outcome { trace: ran.transcript.trace, ..Outcome::new(verdict, detail) }
    }

    /// Every such reply is broken, so that trying again does not get round it.
    fn break_reply(&self, name: &str, after: usize) -> Result<Outcome> {
        let ran = self.subject.run(vec![Fault::cut(after).on(name)], SECRET, self.timeout)?;
        let (verdict, detail) = match mishap(&ran) {
            Some(verdict) => (verdict, ran.describe()),
            None if !ran.has_succeeded() => (Verdict::Pass, String::new()),
            None if self.waits_for(name)? => {
                (Verdict::Fail, format!("it reported success: {}", ran.describe()))
            }
            None => (Verdict::Skip, format!("it does not wait for the reply to {name}")),
        };
        Ok(Outcome { trace: ran.transcript.trace, ..Outcome::new(verdict, detail) })
    }

    fn waits_for(&self, name: &str) -> Result<bool> {
        let ran = self.subject.run(
            vec![Fault::stall(0).on(name)],
            SECRET,
            2 * self.plain.time + WITHOUT_REPLY,
        )?;
        Ok(!ran.has_succeeded() || self.difference(&ran).is_some())
    }
}

/// An ending that no fault of the server excuses.
fn mishap(ran: &Ran) -> Option<Verdict> {
    let Some(status) = ran.status else { return Some(Verdict::Timeout) };
    matches!(status.signal(), Some(SIGSEGV | SIGBUS | SIGILL)).then_some(Verdict::Crash)
}

const NO_EVENTS: &str = "it subscribes to no event that could come unasked";
