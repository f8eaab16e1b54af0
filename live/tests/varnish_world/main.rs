//! Holds the emulator to the real varnishd where the world around it counts: host names, requests
//! in flight and what is installed.
#![cfg(feature = "varnish")]

mod holds;
mod hosts;
mod isolation;

use std::collections::BTreeMap;

use wiredouble::varnish::{Client, Varnishd};
use wiredouble_live::RealDaemon;
use wiredouble_live::varnish::RealVarnishd;

fn start_real(profile: &str) -> (RealVarnishd, Client) {
    let real = RealVarnishd::start(profile, &BTreeMap::new()).unwrap();
    let target = real.target();
    let secret = std::fs::read(target.secret.unwrap()).unwrap();
    let mut client = Client::connect(&target.endpoint, &secret).unwrap();
    client.set_timeout(target.timeout);
    (real, client)
}

fn builder(profile: &str) -> wiredouble::Builder<wiredouble::varnish::Options> {
    Varnishd::builder().profile(profile.parse().unwrap()).isolated()
}

/// The status and text of a reply, under the masks of recordings.
fn ask(client: &mut Client, words: &[&str]) -> String {
    let reply = client.call(words).unwrap();
    let mut text = format!("{}\n{}", reply.status, reply.text());
    let dialect = wiredouble_conformance::internal::protocol("varnish").unwrap();
    let mut spans = dialect.mask(words.join(" ").as_bytes(), text.as_bytes());
    spans.sort_by_key(|span| span.range.start);
    let mut masked_from = text.len();
    for span in spans.into_iter().rev() {
        if span.range.end <= masked_from {
            masked_from = span.range.start;
            text.replace_range(span.range, "*");
        }
    }
    text
}
