//! varnishd's CLI, as the runner sees it.

mod adapter;
mod counterpart;
mod masks;
pub(crate) mod scenario;
mod setup;
mod steward;
mod views;

use anyhow::{Context, Result, bail, ensure};
use bytes::BytesMut;
use wiredouble::Builder;
use wiredouble::text::Printable;
use wiredouble::varnish::wire::{Challenge, HEADER_LENGTH, Reply, RequestDecoder};
use wiredouble::varnish::{Options, Profile, Status, Varnishd};

use crate::emulator::scenario::{Scenario, Source};
use crate::emulator::{Emulator, EmulatorOptions, Running};
use crate::format::{Span, Variables};
use crate::protocol::{Counterpart, Protocol, Release, Steward};
use crate::vector::Vector;
use crate::wire::{Dialect, Link, NoAccess, Premise, Side, Target};

/// varnishd's protocol.
pub struct Varnish;

fn parse_reply(text: &[u8]) -> Result<Reply> {
    let (status, body) = match text.split_at_checked(3) {
        Some((status, [b'\n', body @ ..])) => (str::from_utf8(status).ok(), body),
        _ => bail!("a reply's text form is three digits, LF and the body"),
    };
    let status = status.and_then(|digits| digits.parse::<u16>().ok());
    Ok(Reply::new(status.context("a reply's text form starts with its status")?, body.to_vec()))
}

/// The version in a line such as `varnish-7.1.1 revision 7cee1c5`, whatever the product's name.
fn version_in(line: &str) -> Option<&str> {
    let (product, _) = line.split_once(" revision ")?;
    Some(product.trim_start_matches(|c: char| !c.is_ascii_digit())).filter(|it| !it.is_empty())
}

fn builder(options: &EmulatorOptions) -> Result<Builder<Options>> {
    let profile = options.profile.map_or(Ok(Profile::default()), str::parse)?;
    let builder = options.apply(Varnishd::builder().profile(profile));
    Ok(match &options.secret {
        Some(path) if path.as_os_str() == "none" => builder.no_secret(),
        Some(path) => builder.secret_file(path),
        None => builder,
    })
}

/// The daemon gives no reason, so this names what is remarkable about our own file.
fn refusal_of(secret: &[u8]) -> &'static str {
    match secret {
        [0xef, 0xbb, 0xbf, ..] | [0xff, 0xfe, ..] | [0xfe, 0xff, ..] => {
            "it did not accept the secret; the file starts with a byte-order mark (BOM), which \
             counts as part of it"
        }
        [.., b'\r', b'\n'] => {
            "it did not accept the secret; the file ends in CRLF, which counts as part of it"
        }
        [.., b'\n'] => {
            "it did not accept the secret; the file has a final newline, which counts as part of \
             it, as would a byte-order mark (BOM) or CRLF in the daemon's"
        }
        _ => {
            "it did not accept the secret; the file has no final newline, and one in the daemon's \
             would count, as would a byte-order mark (BOM) or CRLF"
        }
    }
}

impl Dialect for Varnish {
    fn name(&self) -> &'static str {
        "varnish"
    }

    fn profiles(&self) -> &'static [&'static str] {
        &["7.7", "7.1", "9.0"]
    }

    fn frame_length(&self, from: Side, bytes: &[u8]) -> Result<Option<usize>> {
        if from == Side::Server {
            let Some(length) = Reply::announced_length(bytes)? else { return Ok(None) };
            let whole = bytes.get(..HEADER_LENGTH + length + 1);
            return Ok(whole.map(<[u8]>::len));
        }
        // A line that the daemon would refuse is a frame all the same.
        let mut rest = BytesMut::from(bytes);
        if let Ok(None) = RequestDecoder::new().decode(&mut rest) {
            return Ok(None);
        }
        // varnishd ends a line at CR too, but a frame goes on to the LF, so that CRLF is one.
        let last = (bytes.len() - rest.len()).saturating_sub(1);
        Ok(bytes[last..].iter().position(|byte| *byte == b'\n').map(|further| last + further + 1))
    }

    fn to_text(&self, from: Side, frame: &[u8]) -> Result<Vec<u8>> {
        if from == Side::Client {
            return Ok(frame.strip_suffix(b"\n").context("a request ends with LF")?.into());
        }
        let reply = Reply::decode(&mut frame.into())?.context("the reply is not whole")?;
        let text = [format!("{}\n", reply.status).as_bytes(), &reply.body].concat();
        // The decoder takes `00000010`, which the text form could not give back.
        ensure!(self.to_frame(from, &text)? == frame, "the length has leading zeros");
        Ok(text)
    }

    fn to_frame(&self, from: Side, text: &[u8]) -> Result<Vec<u8>> {
        if from == Side::Client {
            return Ok([text, b"\n"].concat());
        }
        let mut frame = BytesMut::new();
        parse_reply(text)?.encode(&mut frame)?;
        Ok(frame.into())
    }

    fn ignores_final_newline(&self) -> bool {
        false
    }

    fn open(&self, link: &mut Link, target: &Target) -> Result<()> {
        let mut reply = parse_reply(&link.next_text()?)?;
        if let Some(challenge) = Challenge::in_greeting(&reply) {
            link.send(format!("auth {}", challenge.answer(&target.read_secret()?)).as_bytes())?;
            reply = parse_reply(&link.next_text()?)?;
        }
        match reply.status {
            // A low cli_limit cuts the banner short, and lets the client in all the same.
            Status::OK | Status::TRUNCATED => Ok(()),
            Status::CLOSE => {
                Err(NoAccess(refusal_of(&target.read_secret().unwrap_or_default())).into())
            }
            status => bail!("expected the banner, got {status} {}", Printable(&reply.body)),
        }
    }

    fn derive(&self, name: &str, known: &Variables, secret: &[u8]) -> Option<Vec<u8>> {
        let challenge = <[u8; 32]>::try_from(&known.get("challenge")?[..]).ok()?;
        let answer = Challenge::from(challenge).answer(secret);
        match name {
            "auth" => Some(answer.into()),
            "auth_in_capitals" => Some(answer.to_uppercase().into()),
            _ => None,
        }
    }

    fn mask(&self, request: &[u8], answer: &[u8]) -> Vec<Span> {
        masks::MASKS.spans(request, answer)
    }

    fn premises(&self) -> &'static [Premise] {
        steward::PREMISES
    }
}

impl Protocol for Varnish {
    fn check_fault(&self, fault: &wiredouble::Fault) -> Result<()> {
        Ok(fault.check::<wiredouble::varnish::Request>()?)
    }

    fn read_scenario(&self, source: Source<'_>) -> Result<Box<dyn Scenario>> {
        crate::emulator::scenario::read::<Self>(self, source)
    }

    fn counterpart(&self) -> &'static dyn Counterpart {
        &Self
    }

    fn identify(&self, target: &Target) -> Result<Release> {
        let mut link = Link::open(&Varnish, target)?;
        link.send(b"banner")?;
        let banner = parse_reply(&link.next_text()?)?;
        let banner = banner.text();
        let version = banner.lines().find_map(version_in).context("its banner has no version")?;
        let recorded = |name: &&'static str| {
            Some((*name, version_in(name.parse::<Profile>().ok()?.version())?))
        };
        let profiles: Vec<_> = self.profiles().iter().filter_map(recorded).collect();
        let is_vinyl = |text: &str| text.contains("vinyl-cache-");
        let name = if is_vinyl(&banner) { "vinyld" } else { "varnishd" };
        let mut release = Release::of(name, version, &profiles);
        // A fork has kept the old name and goes by the same numbers.
        let nearest = release.profile.map(str::parse::<Profile>).transpose()?;
        release.is_recorded &=
            nearest.is_some_and(|it| is_vinyl(it.version()) == is_vinyl(&banner));
        Ok(release)
    }

    fn steward(&self) -> &'static dyn Steward {
        &Self
    }

    fn start(&self, options: &EmulatorOptions) -> Result<Box<dyn Emulator>> {
        let varnishd = builder(options)?.start()?;
        let secret = varnishd.secret_file().map(Into::into);
        Ok(Box::new(Running::new(varnishd).with_secret(secret)))
    }

    fn start_for(&self, vector: &Vector, options: &EmulatorOptions) -> Result<Box<dyn Emulator>> {
        setup::start(builder(options)?, &vector.setup)
    }
}
