//! charon's VICI socket.

mod adapter;
mod counterpart;
mod masks;
pub(crate) mod peer;
mod relations;
mod scenario;
mod steward;
mod views;

use std::net::IpAddr;

use anyhow::{Context, Result, bail, ensure};
use bytes::BytesMut;
use wiredouble::Builder;
use wiredouble::vici::wire::{HEADER, MAX_FRAME, Packet};
use wiredouble::vici::{Charon, Options, Peer, Profile};

use crate::emulator::scenario::{Scenario, Source};
use crate::emulator::{Emulator, EmulatorOptions, Running};
use crate::format::{Relations, Span};
use crate::protocol::{Counterpart, Protocol, Release, Steward};
use crate::vector::Vector;
use crate::wire::{Dialect, Link, Measure, Premise, Side, Target};

/// charon's protocol.
pub struct Vici;

fn start(builder: Builder<Options>, options: &EmulatorOptions) -> Result<Charon> {
    ensure!(options.secret.is_none(), "vici has no secret, so it cannot take --secret");
    let profile = options.profile.map(str::parse).transpose()?.unwrap_or_default();
    Ok(options.apply(builder).profile(profile).start()?)
}

fn check_sender(from: Side, packet: &Packet) -> Result<()> {
    let (kind, sender) =
        (packet.packet_type(), if from == Side::Client { "client" } else { "daemon" });
    ensure!(kind.is_from_client() == (from == Side::Client), "a {sender} does not send {kind}");
    Ok(())
}

impl Dialect for Vici {
    fn name(&self) -> &'static str {
        "vici"
    }

    fn profiles(&self) -> &'static [&'static str] {
        &["6.0", "5.9", "6.1"]
    }

    fn command_in<'a>(&self, line: &'a str) -> Option<&'a str> {
        line.strip_prefix("CMD_REQUEST ").or(line.split(' ').next())
    }

    fn frame_length(&self, _from: Side, bytes: &[u8]) -> Result<Option<usize>> {
        let Some(header) = bytes.first_chunk::<HEADER>() else { return Ok(None) };
        let length = u32::from_be_bytes(*header) as usize;
        ensure!(length <= MAX_FRAME, "a frame of {length} bytes is over the limit of {MAX_FRAME}");
        Ok(Some(HEADER + length).filter(|&whole| whole <= bytes.len()))
    }

    fn to_text(&self, from: Side, frame: &[u8]) -> Result<Vec<u8>> {
        let mut rest = BytesMut::from(frame);
        let packet = Packet::decode(&mut rest)?.context("the frame is cut short")?;
        ensure!(rest.is_empty(), "{} bytes follow the frame", rest.len());
        check_sender(from, &packet)?;
        Ok(packet.to_exact_text().into_bytes())
    }

    fn to_frame(&self, from: Side, text: &[u8]) -> Result<Vec<u8>> {
        let text =
            str::from_utf8(text).context("write bytes that are not UTF-8 as \\xNN in quotes")?;
        let (packet, mut frame) = (Packet::from_exact_text(text)?, BytesMut::new());
        check_sender(from, &packet)?;
        packet.encode(&mut frame)?;
        Ok(frame.into())
    }

    fn is_event(&self, text: &[u8]) -> bool {
        text.starts_with(b"EVENT ")
    }

    fn mask(&self, request: &[u8], answer: &[u8]) -> Vec<Span> {
        masks::MASKS.spans(request, answer)
    }

    fn relations(&self) -> Option<Box<dyn Relations>> {
        Some(Box::<relations::SaRelations>::default())
    }

    fn premises(&self) -> &'static [Premise] {
        steward::PREMISES
    }

    fn measures(&self) -> &'static [Measure] {
        steward::MEASURES
    }
}

impl Protocol for Vici {
    fn check_fault(&self, fault: &wiredouble::Fault) -> Result<()> {
        Ok(fault.check::<wiredouble::vici::Request>()?)
    }

    fn read_scenario(&self, source: Source<'_>) -> Result<Box<dyn Scenario>> {
        crate::emulator::scenario::read::<Self>(self, source)
    }

    fn counterpart(&self) -> &'static dyn Counterpart {
        &Self
    }

    fn identify(&self, target: &Target) -> Result<Release> {
        let answer =
            Link::open(&Self, target)?.call(b"CMD_REQUEST version")?.pop().unwrap_or_default();
        let packet = Packet::from_exact_text(str::from_utf8(&answer)?)?;
        let field = |key| packet.message().and_then(|message| message.get_str(key));
        let version = field("version").context("`version` gives no version")?;
        let recorded = |name: &&'static str| Some((*name, name.parse::<Profile>().ok()?.version()));
        let profiles: Vec<_> = self.profiles().iter().filter_map(recorded).collect();
        Ok(Release::of(field("daemon").unwrap_or("?"), version, &profiles))
    }

    fn steward(&self) -> &'static dyn Steward {
        &Self
    }

    fn start(&self, options: &EmulatorOptions) -> Result<Box<dyn Emulator>> {
        Ok(Box::new(Running::new(start(Charon::builder(), options)?)))
    }

    fn start_for(&self, vector: &Vector, options: &EmulatorOptions) -> Result<Box<dyn Emulator>> {
        let plugins = vector.setup.get("plugins").into_iter().flat_map(|it| it.split_whitespace());
        let [own, peers] = match vector.setup.get("link").map(String::as_str) {
            None => [1, 2].map(|last| IpAddr::from([192, 0, 2, last])),
            Some("ipv6") => [1, 2].map(|last| IpAddr::from([0x2001, 0xdb8, 0, 0, 0, 0, 0, last])),
            Some(_) => bail!("`setup.link` can only be \"ipv6\""),
        };
        // Only a pair was recorded on a host whose addresses are all known.
        let addresses = vector.setup.contains_key("peer").then_some(own);
        let charon = start(Charon::builder().plugins(plugins).addresses(addresses), options)?;
        charon.set_peer(Peer::accepting().behind_nat().at(peers));
        if let Some(setup) = vector.setup.get("peer") {
            ensure!(setup == "empty", "`setup.peer` can only be \"empty\"");
            let pair = peer::Pair::of(charon)?;
            let socket = pair.peer_socket();
            return Ok(Box::new(Running::new(pair).with_peer(socket)));
        }
        for (command, arguments) in peer::vici_peer()? {
            charon.peer_command(command, arguments)?;
        }
        Ok(Box::new(Running::new(charon)))
    }
}
