//! The guest agent.

mod adapter;
mod counterpart;
mod dissect;
mod masks;
mod scenario;
mod steward;

use std::path::PathBuf;

use anyhow::{Context, Result, ensure};
use bytes::BytesMut;
use wiredouble::Builder;
use wiredouble::agent::wire::{self, Answer, Request};
use wiredouble::agent::{self, DEFAULT_PORT, Options};
use wiredouble::text::Printable;

use crate::emulator::scenario::{Scenario, Source};
use crate::emulator::{Emulator, EmulatorOptions, Guest, Running};
use crate::format::Span;
use crate::protocol::{Counterpart, Protocol, Release, Steward};
use crate::support::say;
use crate::wire::{Dialect, Link, Premise, Side, Target};

/// The guest agent's protocol.
pub struct Agent;

fn builder(options: &EmulatorOptions) -> Result<Builder<Options>> {
    ensure!(options.secret.is_none(), "the agent has no secret");
    let mut builder = options.apply(agent::Agent::builder());
    if options.is_public && options.listen.is_none() {
        match agent::vsock_loopback(DEFAULT_PORT) {
            Ok(endpoint) => {
                say("listening on vsock, as this kernel has vsock loopback");
                builder = builder.listen(endpoint);
            }
            Err(why) => say(format!("listening on a unix socket, as vsock is not usable: {why}")),
        }
    }
    if let Guest::Native { program, is_confined } = &options.guest {
        builder = native(builder, program.clone(), *is_confined)?;
    }
    Ok(builder)
}

impl Dialect for Agent {
    fn name(&self) -> &'static str {
        "agent"
    }

    fn profiles(&self) -> &'static [&'static str] {
        &[]
    }

    fn frame_length(&self, _: Side, bytes: &[u8]) -> Result<Option<usize>> {
        Ok(wire::frame_length(bytes)?)
    }

    fn to_text(&self, from: Side, frame: &[u8]) -> Result<Vec<u8>> {
        let mut input = BytesMut::from(frame);
        let text = match from {
            Side::Client => Request::decode(&mut input)?.map(|request| request.to_string()),
            Side::Server => Answer::decode(&mut input)?.map(|answer| answer.to_string()),
        };
        Ok(text.context("the frame is incomplete")?.into_bytes())
    }

    fn to_frame(&self, from: Side, text: &[u8]) -> Result<Vec<u8>> {
        let text = str::from_utf8(text).context("write other bytes as \\xNN between quotes")?;
        let mut frame = BytesMut::new();
        match from {
            Side::Client => text.parse::<Request>()?.encode(&mut frame)?,
            Side::Server => text.parse::<Answer>()?.encode(&mut frame)?,
        }
        Ok(frame.into())
    }

    fn open(&self, link: &mut Link, target: &Target) -> Result<()> {
        // Only its type is published. The vector `ready` holds it to an empty payload.
        let greeting = link.receive(target.timeout);
        let is_whole = wire::frame_length(greeting.bytes())
            .is_ok_and(|length| length == Some(greeting.bytes().len()));
        let is_ready = is_whole && greeting.bytes()[0] == Answer::Ready.code();
        ensure!(is_ready, "expected READY, got {}", Printable(&greeting.describe()));
        Ok(())
    }

    fn mask(&self, request: &[u8], answer: &[u8]) -> Vec<Span> {
        masks::spans(request, answer)
    }

    fn premises(&self) -> &'static [Premise] {
        steward::PREMISES
    }
}

impl Protocol for Agent {
    fn check_fault(&self, fault: &wiredouble::Fault) -> Result<()> {
        Ok(fault.check::<wiredouble::agent::wire::Request>()?)
    }

    fn read_scenario(&self, source: Source<'_>) -> Result<Box<dyn Scenario>> {
        crate::emulator::scenario::read::<Self>(self, source)
    }

    fn counterpart(&self) -> &'static dyn Counterpart {
        &Self
    }

    fn identify(&self, target: &Target) -> Result<Release> {
        Link::open(&Self, target)?;
        Ok(Release { name: "a guest agent".into(), ..Release::unidentified() })
    }

    fn steward(&self) -> &'static dyn Steward {
        &Self
    }

    fn start(&self, options: &EmulatorOptions) -> Result<Box<dyn Emulator>> {
        Ok(Box::new(Running::new(builder(options)?.start()?)))
    }
}

#[cfg(target_os = "linux")]
fn native(
    builder: Builder<Options>,
    program: PathBuf,
    is_confined: bool,
) -> Result<Builder<Options>> {
    Ok(if is_confined { builder.native(program) } else { builder.native_unconfined(program) })
}

#[cfg(not(target_os = "linux"))]
fn native(_: Builder<Options>, _: PathBuf, _: bool) -> Result<Builder<Options>> {
    anyhow::bail!("a native guest needs Linux")
}
