//! The varnishd model under a script. The first byte picks the profile and what has been started.
//!
//! Client 0 starts out authenticated. The others, and any that connects again, never are.

use wiredouble::engine::Engine;
use wiredouble::model::{ConnectionId, Origin};
use wiredouble::varnish::wire::Challenge;
use wiredouble::varnish::{Profile, Reply, Request, Status, Varnishd, VarnishdModel};
use wiredouble_conformance::internal::Varnish;

use crate::script::{Clients, assert_all_was_sent, replies, steps};

const SECRET: &[u8] = b"secret\n";

pub fn run(input: &[u8]) {
    let [options, script @ ..] = input else { return };
    let profile = [Profile::V7_7, Profile::V7_1, Profile::V9_0][usize::from(options % 3)];
    let builder = Varnishd::builder().seed(1).profile(profile).secret(SECRET);
    let builder = match options / 2 % 4 {
        0 => builder,
        1 => builder.keep_bans(),
        2 => builder.child_stopped(),
        _ => builder.no_vcl(),
    };
    let engine = &mut builder.engine().unwrap();
    let mut clients = Clients::connect(engine);
    let (trusted, console) = (clients.all[0], engine.connect(Origin::Console));
    let challenge = Challenge::in_greeting(&replies(engine, trusted, Reply::decode)[0]).unwrap();
    assert!(ask(engine, trusted, &format!("auth {}", challenge.answer(SECRET))).is_some());

    for step in steps(script, &Varnish) {
        let client = clients.current();
        engine.drain(client);
        clients.take(engine, &step);
        let Some(reply) = replies(engine, client, Reply::decode).pop() else { continue };
        let journal = engine.journal();
        let Some(request) = journal.requests().next_back().filter(|_| reply.status == Status::OK)
        else {
            continue;
        };
        let is_open_to_all = matches!(request.command(), b"help" | b"ping");
        assert!(client == trusted || is_open_to_all, "{request} ran before auth");
        check_listing(engine, console, &request.clone());
    }
    assert_all_was_sent(engine);
}

/// `vcl.list` shows what a request has just reported as done.
fn check_listing(engine: &mut Engine<VarnishdModel>, console: ConnectionId, request: &Request) {
    let Some(name) = request.argument(1).filter(|_| request.command().starts_with(b"vcl.")) else {
        return;
    };
    let Some(listing) = ask(engine, console, "vcl.list") else { return };
    let rows: Vec<Vec<_>> = listing.lines().map(|row| row.split_whitespace().collect()).collect();
    let rows = || rows.iter().filter(|row| !row.is_empty());
    assert!(rows().filter(|row| row[0] == "active").count() <= 1, "{listing}");
    let status = rows().find(|row| row[4] == name).map(|row| row[0]);
    match request.command() {
        b"vcl.inline" | b"vcl.label" => assert!(status.is_some(), "{request}\n{listing}"),
        b"vcl.use" => assert_eq!(status, Some("active"), "{request}\n{listing}"),
        b"vcl.discard" => assert_eq!(status, None, "{request}\n{listing}"),
        _ => {}
    }
}

/// The body, if the status is 200. `cli_limit` and `debug.panic.master` can prevent that.
pub(crate) fn ask(
    engine: &mut Engine<VarnishdModel>,
    client: ConnectionId,
    line: &str,
) -> Option<String> {
    engine.drain(client);
    engine.receive(client, format!("{line}\n").as_bytes());
    let reply = replies(engine, client, Reply::decode).pop()?;
    (reply.status == Status::OK).then(|| reply.text().into())
}
