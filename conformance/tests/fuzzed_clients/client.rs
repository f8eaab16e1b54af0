//! A small client of each protocol with room for one bug. It shares no code with the library.

use std::io::{Error, ErrorKind, Read, Result, Write};

use sha2::{Digest, Sha256};

pub(crate) struct Client<'a, S> {
    pub(crate) stream: S,
    pub(crate) bug: &'a str,
}

fn need<T>(found: Option<T>) -> Result<T> {
    found.ok_or(Error::from(ErrorKind::InvalidData))
}

impl<S: Read + Write> Client<'_, S> {
    pub(crate) fn converse(mut self, protocol: &str, secret: &[u8]) -> Result<()> {
        match protocol {
            "vici" => self.vici(),
            "varnish" => self.varnish(secret),
            _ => self.agent(),
        }
    }

    fn read(&mut self, length: usize) -> Result<Vec<u8>> {
        let mut bytes = Vec::new();
        if self.bug == "trusts-lengths" {
            bytes.reserve(length);
        }
        while bytes.len() < length {
            let wanted = (length - bytes.len()) as u64;
            let count = (&mut self.stream).take(wanted).read_to_end(&mut bytes)?;
            match self.bug {
                _ if count > 0 => {}
                "spins-at-the-end" => std::thread::yield_now(),
                "hoards-at-the-end" => std::mem::forget(std::hint::black_box(vec![1_u8; 1 << 20])),
                _ => return Err(ErrorKind::UnexpectedEof.into()),
            }
        }
        Ok(bytes)
    }

    fn vici(&mut self) -> Result<()> {
        self.stream.write_all(b"\0\0\0\x09\0\x07version")?;
        let length = u32::from_be_bytes(self.read(4)?.try_into().unwrap());
        let payload = self.read(length as usize)?;
        let mut rest = need(payload.strip_prefix(b"\x01"))?;
        while let Some(after) = rest.strip_prefix(b"\x03") {
            let after = need(after.get(1 + usize::from(*need(after.first())?)..))?;
            let (length, after) = need(after.split_first_chunk())?;
            let length = usize::from(u16::from_be_bytes(*length));
            if self.bug == "values-are-text" {
                str::from_utf8(need(after.get(..length))?).unwrap();
            }
            rest = need(after.get(length..))?;
        }
        need(rest.is_empty().then_some(()))
    }

    fn varnish_reply(&mut self) -> Result<Vec<u8>> {
        let header = self.read(13)?;
        let length: u32 = need(String::from_utf8_lossy(&header[4..]).trim().parse().ok())?;
        self.read(length as usize + 1)
    }

    fn varnish(&mut self, secret: &[u8]) -> Result<()> {
        let greeting = self.varnish_reply()?;
        let challenge = match self.bug {
            "a-challenge-has-32-bytes" => &greeting[..32],
            _ => need(greeting.get(..32))?,
        };
        let answer = Sha256::digest([challenge, b"\n", secret, challenge, b"\n"].concat());
        self.stream.write_all(format!("auth {}\n", hex::encode(answer)).as_bytes())?;
        self.varnish_reply()?;
        let now = if self.bug == "none-but-requests-vary" { std::process::id() } else { 0 };
        self.stream.write_all(format!("ping {now}\n").as_bytes())?;
        let pong = self.varnish_reply()?;
        let time = String::from_utf8_lossy(&pong).split(' ').nth(1).map(str::parse::<u64>);
        if self.bug == "the-time-is-a-number" {
            need(time)?.unwrap();
        }
        Ok(())
    }

    fn agent_answer(&mut self) -> Result<Vec<u8>> {
        let header = self.read(5)?;
        self.read(u32::from_le_bytes(header[1..].try_into().unwrap()) as usize)
    }

    fn agent(&mut self) -> Result<()> {
        self.agent_answer()?;
        self.stream.write_all(b"\x01\x07\0\0\0echo hi")?;
        let result = self.agent_answer()?;
        let length = u32::from_le_bytes(need(result.get(4..8))?.try_into().unwrap()) as usize;
        if self.bug == "aborts-on-an-inner-length" && result.len() < 8 + length {
            std::process::abort();
        }
        need(result.get(8..8 + length)).map(drop)
    }
}
