//! Turns a vector into inputs for each target.

use wiredouble::agent::wire::Request;
use wiredouble::varnish::wire::RequestDecoder;
use wiredouble_conformance::internal::{PROTOCOLS, Side, Vector};

use crate::script::SEPARATOR;

const LONGEST_SEED: usize = 4096;

fn frames(vector: &Vector, protocol: &str, from: Side) -> Vec<Vec<u8>> {
    if vector.dialect.name() != protocol {
        return Vec::new();
    }
    let is_wanted = |(side, frame): &(Side, Vec<u8>)| *side == from && frame.len() < LONGEST_SEED;
    vector.sample_frames().into_iter().filter(is_wanted).map(|(_, frame)| frame).collect()
}

/// The requests as one script, under each of the first three options.
fn scripts(vector: &Vector, protocol: &str) -> Vec<Vec<u8>> {
    let step = |frame: Vec<u8>| {
        vector.dialect.to_text(Side::Client, &frame).unwrap_or([b"#", &frame[..]].concat())
    };
    let steps: Vec<_> = frames(vector, protocol, Side::Client).into_iter().map(step).collect();
    let script = steps.join(&SEPARATOR);
    let with = |options: u8| [&[options], &script[..]].concat();
    if steps.is_empty() { Vec::new() } else { (0..3).map(with).collect() }
}

pub(crate) fn wire(vector: &Vector) -> Vec<Vec<u8>> {
    let mut seeds = Vec::new();
    for (number, dialect) in (0..).zip(PROTOCOLS) {
        for (codec, from) in [(2 * number, Side::Client), (2 * number + 1, Side::Server)] {
            for frame in frames(vector, dialect.name(), from) {
                let forms = dialect.to_text(from, &frame).into_iter().chain([frame]);
                seeds.extend(forms.map(|form| [&[codec, 3], &form[..]].concat()));
            }
        }
    }
    seeds
}

pub(crate) fn charon(vector: &Vector) -> Vec<Vec<u8>> {
    scripts(vector, "vici")
}

pub(crate) fn varnishd(vector: &Vector) -> Vec<Vec<u8>> {
    scripts(vector, "varnish")
}

pub(crate) fn agent(vector: &Vector) -> Vec<Vec<u8>> {
    scripts(vector, "agent")
}

pub(crate) fn vcl(vector: &Vector) -> Vec<Vec<u8>> {
    let source = |frame: Vec<u8>| {
        let request = RequestDecoder::new().decode(&mut frame[..].into()).ok()??;
        let source = request.arguments().get(1).filter(|_| request.command() == b"vcl.inline")?;
        Some(source.to_vec())
    };
    frames(vector, "varnish", Side::Client).into_iter().filter_map(source).collect()
}

pub(crate) fn shell(vector: &Vector) -> Vec<Vec<u8>> {
    let command = |frame: Vec<u8>| match Request::decode(&mut frame[..].into()) {
        Ok(Some(Request::Exec(text) | Request::ExecAsync(text))) => Some(text.to_vec()),
        _ => None,
    };
    frames(vector, "agent", Side::Client).into_iter().filter_map(command).collect()
}

pub(crate) fn readers(vector: &Vector) -> Vec<Vec<u8>> {
    Vec::from_iter(Some(vector.to_toml().into()).filter(|toml: &Vec<u8>| toml.len() < LONGEST_SEED))
}
