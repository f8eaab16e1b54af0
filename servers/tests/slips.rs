//! A stub or a fault that can never act fails the test, and a failed test shows its cause.

#![cfg(all(feature = "agent", feature = "varnish", feature = "vici"))]

use std::process::Command;

use rstest::rstest;
use wiredouble::agent::Agent;
use wiredouble::model::Model;
use wiredouble::varnish::Varnishd;
use wiredouble::vici::Charon;
use wiredouble::{Fault, Matcher, Server};

fn failure<M: Model>(server: &Server<M>) -> String {
    let text = server.verify().unwrap_err().to_string();
    server.verify().expect("it is reported once");
    text
}

#[rstest]
#[case("vcl.sue", "vcl.use")]
#[case("vcl.dicard", "vcl.discard")]
#[case("VCL.LIST", "vcl.list")]
#[case("ban list", "ban.list")]
#[case("vcl.use boot", "vcl.use")]
fn a_name_that_is_close_fails_in_every_mode(#[case] name: &str, #[case] meant: &str) {
    let varnishd = Varnishd::start().unwrap();
    let hint = format!("did you mean `{meant}`?");
    varnishd.stub(name).reply("x");
    assert!(failure(&varnishd).contains(&hint));
    varnishd.expect(name, 0);
    assert!(failure(&varnishd).contains(&hint));
    varnishd.fault(Fault::close().on(name));
    varnishd.clear_faults();
    assert!(failure(&varnishd).contains(&hint));
    let built = Varnishd::builder().fault(Fault::close().on(name)).start().unwrap();
    assert!(failure(&built).contains(&hint));
}

#[test]
fn a_name_that_is_far_or_used_or_verbatim_passes() {
    let varnishd = Varnishd::start().unwrap();
    let mut client = varnishd.client().unwrap();
    client.call(["vcl.lost"]).unwrap();
    for name in ["tls.cert.load", "vcl.lost", "vcl.sue"] {
        varnishd.stub(name).reply("x");
    }
    varnishd.stub(Matcher::named("pong").verbatim()).reply("x");
    varnishd.fault(Fault::close().on("pong").verbatim());
    varnishd.fault(Fault::split().on(Fault::GREETING));
    client.call(["vcl.sue"]).unwrap();
    varnishd.verify().unwrap();
}

#[test]
fn a_key_that_no_request_has_fails() {
    let (varnishd, agent) = (Varnishd::start().unwrap(), Agent::start().unwrap());
    varnishd.expect(Matcher::named("vcl.use").with("name", "a").verbatim(), 0);
    assert!(failure(&varnishd).contains("go by their numbers"));
    agent.expect(Matcher::named("exec").with("comand", "ls"), 0);
    assert!(failure(&agent).contains("did you mean `command`?"));
    agent.expect(Matcher::named("exec").with("path", "/"), 0);
    assert!(failure(&agent).contains("it has command"));

    let charon = Charon::start().unwrap();
    for (name, key, value, hint) in [
        ("initiate", "chlid", "net", "`child`"),
        ("load-conn", "version", "1", "NAME.version"),
        ("load-conn", "gw.verison", "1", "`version`"),
        ("EVENT_REGISTER", "event", "ike_updown", "`ike-updown`"),
    ] {
        charon.expect(Matcher::named(name).with(key, value), 0);
        assert!(failure(&charon).contains(hint), "{key}");
    }
    charon.expect(Matcher::named("version").with("extra", "1"), 1);
    charon.client().unwrap().call("version", "extra = 1".parse().unwrap()).unwrap();
    charon.verify().unwrap();
}

#[test]
fn a_fault_that_the_protocol_cannot_have_fails() {
    let (varnishd, charon) = (Varnishd::start().unwrap(), Charon::start().unwrap());
    varnishd.fault(Fault::flood(5));
    assert!(failure(&varnishd).contains("has no events"));
    charon.fault(Fault::truncate());
    assert!(failure(&charon).contains("has no truncated replies"));
    charon.fault(Fault::close().on(Fault::GREETING));
    assert!(failure(&charon).contains("has no greeting"));
}

#[test]
#[should_panic = "did you mean `exec`?"]
fn a_scoped_stub_is_judged_when_it_ends() {
    let agent = Agent::start().unwrap();
    drop(agent.stub("EXEC").pass_through().scoped());
    std::process::abort();
}

const ENDING: &str = "WIREDOUBLE_TEST_ENDING";

/// Runs as a process of its own, and ends as `ENDING` says.
fn a_users_test(ending: &str) -> Result<(), Box<dyn std::error::Error>> {
    let varnishd = Varnishd::builder().secret("hush hush").start()?;
    varnishd.load_vcl("named", r#"vcl 4.1; backend b { .host = "web"; }"#)?;
    let mut client = varnishd.client()?;
    client.call(["vcl.use", "missing"])?;
    for _ in 0..50 {
        client.call(["ping"])?;
    }
    match ending {
        "assertion" => panic!("the user's own"),
        "error" => {
            println!("expected at slips.rs:{}:", line!() + 1);
            varnishd.expect("vcl.list", 1);
            Ok(client.run(["vcl.discard", "absent"]).map(drop)?)
        }
        _ => Ok(()),
    }
}

#[test]
fn a_failure_shows_the_journal_and_the_line() -> Result<(), Box<dyn std::error::Error>> {
    if let Ok(ending) = std::env::var(ENDING) {
        return a_users_test(&ending);
    }
    let output_of = |ending| {
        let mut command = Command::new(std::env::current_exe().unwrap());
        command.args(["--nocapture", "--exact", "a_failure_shows_the_journal_and_the_line"]);
        let output = command.env(ENDING, ending).env("RUST_BACKTRACE", "0").output().unwrap();
        [output.stdout, output.stderr].map(|bytes| String::from_utf8(bytes).unwrap())
    };
    assert_eq!(output_of("success")[1], "");

    let [_, said] = output_of("assertion");
    for part in ["> vcl.use missing\n#1 < 106", "entries are left out", "assumed: ", "> ping"] {
        assert!(said.contains(part), "no {part:?} in {said}");
    }
    assert!(!said.contains("hush") && said.matches("the journal of").count() == 1, "{said}");

    let [printed, said] = output_of("error");
    let place = printed.split("expected at ").nth(1).and_then(|rest| rest.lines().next()).unwrap();
    assert!(said.contains(place) && said.contains("matches absent"), "{said}");
    Ok(())
}
