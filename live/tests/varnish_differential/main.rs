//! Sends the same generated commands to the real varnishd and to the emulator.
//!
//! `WIREDOUBLE_COMMANDS` sets how many each test sends, and `WIREDOUBLE_SEED` which.
#![cfg(feature = "varnish")]

mod generate;

use std::collections::BTreeMap;
use std::time::{Duration, Instant};

use rstest::rstest;
use wiredouble::model::Rng;
use wiredouble::text::Printable;
use wiredouble_conformance::internal::{Dialect, Emulator, EmulatorOptions, Link, protocol};
use wiredouble_live::RealDaemon;
use wiredouble_live::varnish::RealVarnishd;

/// Time for the real daemon's other threads: a first probe, a restart.
const SETTLE: Duration = Duration::from_millis(100);
const MOST_DIFFERENCES: usize = 12;

fn from_environment(name: &str, default: u64) -> u64 {
    std::env::var(name).map_or(default, |text| text.parse().expect(name))
}

struct Pair {
    dialect: &'static dyn Dialect,
    links: [Link; 2],
    history: Vec<String>,
    statuses: BTreeMap<String, usize>,
    differences: Vec<String>,
    _daemons: (RealVarnishd, Box<dyn Emulator>),
}

impl Pair {
    fn start(profile: &'static str) -> Self {
        let dialect = protocol("varnish").unwrap();
        let real = RealVarnishd::start(profile, &BTreeMap::new()).unwrap();
        let emulator = dialect
            .start(&EmulatorOptions { profile: Some(profile), ..Default::default() })
            .unwrap();
        let links =
            [&real.target(), emulator.target()].map(|daemon| Link::open(dialect, daemon).unwrap());
        let (history, statuses, differences) = Default::default();
        std::thread::sleep(SETTLE);
        Self { dialect, links, history, statuses, differences, _daemons: (real, emulator) }
    }

    fn masked(&self, command: &str, answer: &[u8]) -> String {
        let mut spans = self.dialect.mask(command.as_bytes(), answer);
        spans.sort_by_key(|span| span.range.start);
        let (mut text, mut done) = (String::new(), 0);
        for span in spans {
            if span.range.start >= done {
                text +=
                    &format!("{}<{}>", answer[done..span.range.start].escape_ascii(), span.hole);
                done = span.range.end;
            }
        }
        format!("{text}{}", answer[done..].escape_ascii())
    }

    /// Gives the real daemon's answer.
    fn ask(&mut self, command: &str) -> String {
        let before = || self.history[self.history.len().saturating_sub(3)..].join("\n  after ");
        let answers = self.links.each_mut().map(|link| {
            link.call(command.as_bytes())
                .unwrap_or_else(|error| panic!("{command}: {error}\n  after {}", before()))
                .concat()
        });
        let [real, ours] = answers.each_ref().map(|answer| self.masked(command, answer));
        *self.statuses.entry(real[..3].into()).or_default() += 1;
        if real != ours {
            let same = real.bytes().zip(ours.bytes()).take_while(|(a, b)| a == b).count();
            let [real, ours] = [&real, &ours].map(|text| &text[same.saturating_sub(100)..]);
            self.differences.push(format!(
                "{command}\n  real {real:.300}\n  ours {ours:.300}\n  after {}",
                before()
            ));
        }
        let bans_objects =
            command.replace('"', "").contains("ban obj") && !command.contains("req.");
        if real.starts_with("20") && (bans_objects || command.contains("ban.list")) {
            self.wait_for_lurker();
        }
        let wakes_threads = ["start", "vcl.inline", "vcl.state"];
        if real.starts_with("400")
            || real.starts_with("20") && wakes_threads.iter().any(|one| command.contains(one))
        {
            std::thread::sleep(SETTLE);
        }
        self.history.push(command.into());
        Printable(&answers[0]).to_string()
    }

    /// Once woken, the real lurker leaves only the newest ban, but in its own time.
    fn wait_for_lurker(&mut self) {
        let start = Instant::now();
        while self.links[0].call(b"ban.list").unwrap()[0].split(|byte| *byte == b'\n').count() > 4 {
            assert!(start.elapsed().as_secs() < 60, "the real lurker keeps its bans");
            std::thread::sleep(SETTLE / 10);
        }
    }

    fn run(mut self, default_count: u64, mut next: impl FnMut(&mut Rng) -> Vec<String>) {
        let seed = from_environment("WIREDOUBLE_SEED", 1);
        let count = from_environment("WIREDOUBLE_COMMANDS", default_count) as usize;
        let mut rng = Rng::seeded(seed);
        while self.history.len() < count && self.differences.len() < MOST_DIFFERENCES {
            next(&mut rng).iter().for_each(|command| drop(self.ask(command)));
        }
        println!("seed {seed}: {} commands, by status {:?}", self.history.len(), self.statuses);
        assert!(self.differences.is_empty(), "{}", self.differences.join("\n\n"));
        assert!(["200", "106"].iter().all(|status| self.statuses[*status] > count / 20));
    }
}

#[rstest]
#[ignore = "needs the real varnishd"]
fn sessions_agree(#[values("7.1", "7.7", "9.0")] profile: &'static str) {
    Pair::start(profile).run(500, generate::session);
}

/// The child is stopped, since many of these values would kill it.
#[rstest]
#[ignore = "needs the real varnishd"]
fn parameters_agree(#[values("7.1", "7.7", "9.0")] profile: &'static str) {
    let mut pair = Pair::start(profile);
    pair.ask("stop");
    let list = pair.ask("param.show");
    let names = list.lines().skip(1).filter_map(|line| line.split(' ').next());
    let mut names: Vec<_> = names.filter(|name| *name != "cli_limit").collect();
    assert!(names.len() > 100, "{list}");
    names.extend(["deprecated_dummy", "vcc_err_unref"]);
    pair.run(2000, |rng| generate::parameter(rng, &names));
}
