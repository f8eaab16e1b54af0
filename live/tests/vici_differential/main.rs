//! Sends the same generated requests, valid and mistyped, to the real charon and to the emulator.
//!
//! `WIREDOUBLE_REQUESTS` says how many under each profile, and `WIREDOUBLE_SEED` which.

#![cfg(feature = "vici")]

mod requests;
mod words;

use anyhow::{Context, Result};
use rstest::rstest;
use wiredouble::vici::{Charon, Packet};
use wiredouble_conformance::internal::{Link, Target, protocol};
use wiredouble_live::comparison::Comparison;
use wiredouble_live::setting;
use wiredouble_live::vici::RealCharon;

use self::requests::Generator;

const MOST_DIFFERENCES: usize = 12;

struct Pair {
    links: [Link; 2],
    comparison: Comparison,
    unsupported: u64,
    _daemons: (RealCharon, Charon),
}

impl Pair {
    fn start(profile: &str) -> Result<Self> {
        let real = RealCharon::start(profile, false)?;
        let emulator = Charon::builder().profile(profile.parse()?).start()?;
        let open = |endpoint| {
            let mut link = Link::open(protocol("vici")?, &Target::at(endpoint))?;
            for kind in ["sa", "policy", "conn", "cert", "authority"] {
                link.call(format!("EVENT_REGISTER list-{kind}").as_bytes())?;
            }
            anyhow::Ok(link)
        };
        let links = [open(real.endpoint())?, open(emulator.endpoint().clone())?];
        Ok(Self {
            links,
            comparison: Comparison::new("vici")?,
            unsupported: 0,
            _daemons: (real, emulator),
        })
    }

    /// Gives the first lines that differ, the real daemon's first.
    fn compare(&mut self, request: &str) -> Result<Option<String>> {
        let mut ask = |side: usize| {
            anyhow::Ok(String::from_utf8(self.links[side].call(request.as_bytes())?.join(&b'\n'))?)
        };
        let emulated = ask(1).context("the emulator")?;
        // The real daemon must not load what the emulator has said that it cannot.
        if emulated.contains("the emulator cannot read") {
            self.unsupported += 1;
            return Ok(None);
        }
        let real = ask(0).context("the real daemon")?;
        self.comparison.difference(request, &real, &emulated)
    }
}

#[rstest]
#[ignore = "needs root and charon"]
fn generated_requests_get_the_same_answers(
    #[values("5.9", "6.0", "6.1")] profile: &str,
) -> Result<()> {
    let (count, seed) = (setting("WIREDOUBLE_REQUESTS", 3000), setting("WIREDOUBLE_SEED", 1));
    let mut generator = Generator::new(seed);
    let mut pair = Pair::start(profile)?;
    let (mut sent, mut differences) = (0, Vec::new());
    while sent < count && differences.len() < MOST_DIFFERENCES {
        let requests: Vec<_> = generator.next_requests().iter().map(Packet::to_string).collect();
        for request in &requests {
            sent += 1;
            if let Some(difference) =
                pair.compare(request).unwrap_or_else(|error| Some(format!("{error:#}")))
            {
                let lines = requests.iter().flat_map(|text| text.lines());
                let shown: Vec<_> = lines.map(|line| format!("{:.90}", line.trim())).collect();
                differences.push(format!("request {sent}: {}\n{difference}", shown.join(" | ")));
                // The two may hold different things now.
                pair = Pair::start(profile)?;
                break;
            }
        }
    }
    assert!(differences.is_empty(), "with seed {seed}:\n\n{}", differences.join("\n\n"));
    let unsupported = pair.unsupported;
    println!(
        "charon {profile}: of {sent} requests, {unsupported} are unsupported and none differs"
    );
    assert!(unsupported <= count / 500);
    Ok(())
}
