//! Under which name a client logs in with EAP, and what a wrong password does.

use anyhow::Result;
use rstest::rstest;
use wiredouble::vici::Message;

use crate::bench::Outcome;
use crate::plan::{Plan, Step};
use crate::play_with;

/// A side's rounds, and the one user whose password it holds.
fn loads(side: usize, rounds: &str, [user, password]: [&str; 2]) -> Result<[Step; 3]> {
    let (own, other) = (1 + side, 2 - side);
    let connection = format!(
        "gw {{; version = 2; remote_addrs [; 192.0.2.{other}; ]; {rounds}; children {{; net {{; \
         local_ts [; 10.{own}.0.0/16; ]; remote_ts [; 10.{other}.0.0/16; ]; }}; }}; }}"
    );
    let secret = |kind, data| Message::new().value("type", kind).value("data", data);
    let all = [
        ("load-shared", secret("IKE", "shared")),
        ("load-shared", secret("EAP", password).list("owners", [user])),
        ("load-conn", connection.replace("; ", "\n").parse()?),
    ];
    Ok(all.map(|(command, arguments)| Step { side, command, arguments }))
}

/// The client is `laptop` and has the `eap_id` carol. It holds the password `right` for `holder`.
#[rstest]
#[case::asked_for_its_name("eap_id = %any", "carol", ["carol", "right"], [true; 2])]
#[case::wrong_password("eap_id = %any", "carol", ["carol", "wrong"], [false; 2])]
#[case::unknown_user("eap_id = %any", "carol", ["dave", "right"], [false; 2])]
#[case::never_asked("", "carol", ["carol", "right"], [false; 2])]
#[case::by_its_identity("", "laptop", ["laptop", "right"], [true; 2])]
#[case::named_by_the_server("eap_id = dave", "laptop", ["dave", "right"], [true, false])]
#[case::named_otherwise("eap_id = dave", "laptop", ["laptop", "right"], [false; 2])]
#[ignore = "needs root and charon"]
fn a_password_is_checked_as_charon_does(
    #[case] asked: &str,
    #[case] holder: &str,
    #[case] known: [&str; 2],
    #[case] are_up: [bool; 2],
    #[values("eap-md5", "eap-mschapv2")] method: &str,
    #[values("5.9", "6.0", "6.1")] profile: &str,
) -> Result<()> {
    let client = "local {; auth = eap; id = laptop; eap_id = carol; }; remote {; auth = psk; }";
    let gateway = format!("local {{; auth = psk; }}; remote {{; auth = {method}; {asked}; }}");
    let mut loads = Vec::from(self::loads(0, client, [holder, "right"])?);
    loads.extend(self::loads(1, &gateway, known)?);
    // From 6.1 on, a server holds the client to its `eap_id`.
    let is_up =
        are_up[usize::from(method != "eap-md5")] && !(profile == "6.1" && asked.contains("dave"));
    let outcome = if is_up { Outcome::Up } else { Outcome::Failed };
    let plan = Plan { loads, ..Plan::with("2", &[]) };
    assert_eq!(play_with(profile, method, &plan, "this case")?, outcome);
    Ok(())
}

/// The gateway's password is for `owner`, or else for anyone.
#[rstest]
#[case::an_address("", "%any", "", [true, false])]
#[case::a_distinguished_name("O=wd, CN=carol", "%any", "", [true; 2])]
#[case::a_key_id("@#6361726f6c", "%any", "carol", [true; 2])]
#[case::a_gateway_that_has_named_itself("carol", "%any", "192.0.2.2", [true; 2])]
#[case::a_gateway_that_has_not("carol", "", "192.0.2.2", [false; 2])]
#[ignore = "needs root and charon"]
fn a_name_counts_as_the_gateway_reads_it(
    #[case] name: &str,
    #[case] asked: &str,
    #[case] owner: &str,
    #[case] are_up: [bool; 2],
    #[values("eap-md5", "eap-mschapv2")] method: &str,
    #[values("5.9", "6.0", "6.1")] profile: &str,
) -> Result<()> {
    let password = ("secret.eap", "word");
    let client = [("local.auth", "eap"), ("local.id", name), password];
    let gateway =
        [("remote.auth", method), ("remote.eap_id", asked), ("secret.user", owner), password];
    let plan = Plan::between("2", [&client, &gateway]);
    let outcome =
        if are_up[usize::from(method != "eap-md5")] { Outcome::Up } else { Outcome::Failed };
    assert_eq!(play_with(profile, method, &plan, "this case")?, outcome);
    Ok(())
}
