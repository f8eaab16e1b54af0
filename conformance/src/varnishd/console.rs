//! The CLI without a socket: the script of `-I`, and the terminal of `-d`.

use std::io::{self, Read, Write};
use std::thread::JoinHandle;

use anyhow::{Result, bail, ensure};
use bytes::BytesMut;
use wiredouble::Stream;
use wiredouble::varnish::wire::RequestDecoder;
use wiredouble::varnish::{Profile, Reply, Status, Varnishd};

fn receive(console: &mut Stream, input: &mut BytesMut) -> Result<Reply> {
    let mut chunk = [0; 4096];
    loop {
        if let Some(reply) = Reply::decode(input)? {
            return Ok(reply);
        }
        let count = console.read(&mut chunk)?;
        ensure!(count > 0, "the -I file ended the session");
        input.extend_from_slice(&chunk[..count]);
    }
}

fn echo(reply: &Reply) {
    super::tell(format!("{} {:<8}\n{}", reply.status, reply.body.len(), reply.text()));
}

/// Runs each command, echoing it and its reply. One that starts with `-` may fail.
pub(super) fn run_script(varnishd: &Varnishd, profile: Profile, script: &[u8]) -> Result<()> {
    let (mut console, mut input) = (varnishd.console(), BytesMut::new());
    super::tell("BEGIN of -I file processing");
    echo(&receive(&mut console, &mut input)?);
    let (mut decoder, mut rest) = (RequestDecoder::for_profile(profile), BytesMut::from(script));
    let mut done = 0;
    while !matches!(decoder.decode(&mut rest), Ok(None)) {
        let command = script[done..script.len() - rest.len()].trim_ascii_start();
        done = script.len() - rest.len();
        super::tell(format!("> {}", String::from_utf8_lossy(command.trim_ascii_end())));
        console.write_all(command)?;
        let reply = receive(&mut console, &mut input)?;
        if reply.status != Status::OK && !command.starts_with(b"-") {
            bail!("-I file CLI command failed ({})\n{}", reply.status, reply.text());
        }
        echo(&reply);
    }
    super::tell("END of -I file processing");
    let is_whole = script[done..].trim_ascii().is_empty();
    ensure!(is_whole || profile == Profile::V7_1, "-I file had incomplete CLI command at the end");
    Ok(())
}

/// Joins stdin and stdout to the CLI. The thread ends when the session does.
pub(super) fn attach_terminal(varnishd: &Varnishd) -> JoinHandle<()> {
    let mut replies = varnishd.console();
    let mut requests = replies.share();
    std::thread::spawn(move || {
        // Whichever way stdin ends, the session ends after what it brought.
        let _ = io::copy(&mut io::stdin(), &mut requests);
        let _ = requests.close_write();
    });
    std::thread::spawn(move || drop(io::copy(&mut replies, &mut io::stdout())))
}
