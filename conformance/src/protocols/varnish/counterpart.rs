//! Facing the clients of varnishd's CLI.

use std::path::Path;
use std::sync::LazyLock;

use anyhow::{Context, Result, ensure};
use bytes::BytesMut;
use serde_json::Value;
use wiredouble::Endpoint;
use wiredouble::model::Rng;
use wiredouble::text::{Printable, Quoted};
use wiredouble::varnish::wire::{Challenge, Reply, Request, RequestDecoder};

use super::Varnish;
use super::adapter::OwnClient;
use crate::format::{Masks, Span, value_of};
use crate::protocol::{Adapter, Counterpart, Dissector, Field, Habit, bytes_of};
use crate::wire::{Link, Received, Side};

const BANNER: &str =
    "-----------------------------\nVarnish Cache CLI 1.0\n-----------------------------\n";

const READING: [&str; 14] = [
    "auth",
    "backend.list",
    "ban.list",
    "banner",
    "help",
    "panic.show",
    "param.show",
    "pid",
    "ping",
    "quit",
    "status",
    "storage.list",
    "vcl.list",
    "vcl.show",
];

static SECRETS: LazyLock<Masks> =
    LazyLock::new(|| Masks::new(&[("", r#"\A\s*"?auth"?\s+(.+)"#, crate::format::LEFT_OUT)]));

fn decode(frame: &[u8]) -> Result<Request> {
    RequestDecoder::new().decode(&mut frame.into())?.context("the line is empty")
}

fn command(request: &[u8]) -> Option<String> {
    decode(&[request, b"\n"].concat())
        .ok()
        .map(|request| String::from_utf8_lossy(request.command()).into())
}

fn send(link: &mut Link, reply: &Reply) -> Result<()> {
    let mut frame = BytesMut::new();
    reply.encode(&mut frame)?;
    link.send_bytes(&frame)
}

impl Counterpart for Varnish {
    fn address(&self, _: &Path) -> Endpoint {
        Endpoint::loopback()
    }

    fn has_secret(&self) -> bool {
        true
    }

    fn greet(&self, link: &mut Link, secret: Option<&[u8]>) -> Result<()> {
        if let Some(secret) = secret {
            let challenge = Challenge::random(&mut Rng::unpredictable()?);
            send(link, &challenge.greeting())?;
            let line = link.receive(std::time::Duration::from_secs(10));
            if line == Received::Closed {
                return Ok(());
            }
            let answer = decode(line.bytes()).ok().and_then(|request| match request.words() {
                [command, answer] if command == "auth" => Some(answer.clone()),
                _ => None,
            });
            let answer = answer.unwrap_or_default();
            ensure!(
                challenge.accepts(secret, &answer),
                "`{}` does not answer the challenge{}",
                Printable(&line.describe()),
                challenge
                    .near_miss(secret, &answer)
                    .map(|it| format!(": {it}"))
                    .unwrap_or_default()
            );
        }
        send(link, &Reply::ok(BANNER))
    }

    fn opening_length(&self, frames: &[&[u8]]) -> Option<usize> {
        let is_welcome = |text: &[u8]| text.starts_with(b"200\n");
        match frames {
            [greeting, ..] if is_welcome(greeting) => Some(1),
            [_, request, reply, ..]
                if command(request).as_deref() == Some("auth") && is_welcome(reply) =>
            {
                Some(3)
            }
            _ => None,
        }
    }

    fn meaning(&self, frame: &[u8]) -> Result<Value> {
        Ok(decode(frame)?.words().iter().map(|word| value_of(word)).collect())
    }

    fn habit(&self) -> Option<Habit> {
        Some(Habit {
            capability: "body-keeps-lf",
            does: "keeps the frame's last LF in `body`",
            apply: |result| {
                if let Ok(body) = bytes_of(&result["body"]) {
                    result["body"] = value_of(&[&body[..], b"\n"].concat());
                }
            },
        })
    }

    fn farewell(&self, request: &[u8]) -> Option<&'static str> {
        (command(request)? == "quit").then_some("500\nClosing CLI connection")
    }

    fn secrets(&self, request: &[u8]) -> Vec<Span> {
        SECRETS.spans(request, request)
    }

    fn only_reads(&self, request: &[u8]) -> bool {
        command(request).is_some_and(|name| READING.contains(&name.as_str()))
    }

    fn sender(&self, bytes: &[u8]) -> Side {
        if matches!(bytes, [b'1'..=b'9', b'0'..=b'9', b'0'..=b'9', b' ', ..]) {
            Side::Server
        } else {
            Side::Client
        }
    }

    fn fields(&self, from: Side, frame: &[u8]) -> Vec<Field> {
        let number = |name: &'static str| {
            move |text: &[u8]| format!("{name} {}", Printable(text.trim_ascii()))
        };
        let words = decode(frame)
            .map(|request| request.words().iter().map(|w| Quoted(w).to_string()).collect());
        Dissector::run(frame, |frame| {
            if from == Side::Client {
                let words: Vec<String> = words.ok()?;
                frame.field(frame.rest.len() - 1, |_| format!("words {}", words.join(" ")))?;
            } else {
                frame.field(4, number("status"))?;
                let length = frame.field(9, number("length"))?;
                frame.text(str::from_utf8(length.trim_ascii()).ok()?.parse().ok()?, "body")?;
            }
            frame.text(1, "end")
        })
    }

    fn tamper(&self, frame: &[u8], choices: &[u8]) -> Vec<u8> {
        wiredouble::fuzz::tamper::<Reply>(frame, choices)
    }

    fn adapter(&self) -> Box<dyn Adapter> {
        Box::<OwnClient>::default()
    }
}
