//! Rare turns. The vectors of `vici/pair` hold what the daemon's client sees of them. Here the
//! peer's state and the leases are compared too.

use std::time::Duration;

use anyhow::{Context, Result};
use rstest::rstest;
use wiredouble::vici::{Client, Message};
use wiredouble_live::eventually;
use wiredouble_live::vici::EAGER;

use crate::bench::{Bench, Outcome};
use crate::plan::Plan;
use crate::play;

type Options = &'static [(&'static str, &'static str)];

const ROAMING: Options = &[("vips", "0.0.0.0"), ("net.local_ts", "")];
const WITH_POOL: Options = &[("pools", "staff"), ("net.remote_ts", "")];
const SIGNS: Options = &[
    ("local.auth", "pubkey"),
    ("remote.auth", "pubkey"),
    ("local.certs", "<ecdsa.crt"),
    ("credential.key", "<ecdsa.key"),
    ("credential.ca", "<ca.crt"),
];
const RESTARTS: (&str, &str) = ("net.close_action", "start");
const EITHER: &str = "aes128gcm16-modp2048,aes128gcm16-ecp256";
const SECOND: &str = "aes128gcm16-ecp256";
const PPK: (&str, &str) = ("secret.ppk", "a post-quantum pre-shared key");

#[rstest]
#[case::the_gateway_renews(Plan::between("1", [ROAMING, WITH_POOL]).then(1, "rekey", "ike = gw"))]
#[case::the_gateway_initiates(Plan::between("1", [WITH_POOL, ROAMING]))]
#[case::a_pool_holds_back_quick_mode(
    Plan::between("1", [&[], &[("pools", "staff")]]).then(1, "rekey", "child = net")
)]
#[case::a_failed_renewal_ends_at_quick_mode(
    Plan::with("1", &[]).then(1, "clear-creds", "").then(1, "rekey", "ike = gw").then(0, "initiate", "child = net")
)]
#[case::a_trap_takes_another_request_id(
    Plan::with("1", &[("net.close_action", "trap"), ("net.remote_ts", "10.0.0.0/8")])
        .then(1, "terminate", "child = net")
        .then(0, "initiate", "child = lab")
)]
#[case::a_reauthentication_bars_rekeying(
    Plan::with("2", &[])
        .then(0, "terminate", "child = net")
        .then(0, "rekey", "ike = gw\nreauth = yes")
        .then(1, "rekey", "ike = gw")
)]
#[case::an_sa_outlives_its_connection(
    Plan::with("2", &[]).then(1, "unload-conn", "name = gw").then(0, "initiate", "child = lab")
)]
#[case::an_address_is_shared_only_if_asked_for(
    Plan::between("1", [&[("vips", "10.3.0.9"), ("net.local_ts", "")], WITH_POOL]).then(1, "rekey", "ike = gw")
)]
#[case::a_failed_renewal_holds_back_quick_mode(
    Plan::with("1", &[]).then(0, "clear-creds", "").then(0, "rekey", "ike = gw").then(0, "initiate", "child = net")
)]
#[case::a_waiting_child_restarts_the_sa(
    Plan::between("1", [&[], &[("pools", "staff")]]).then(1, "rekey", "child = net").then(0, "terminate", "ike = gw")
)]
#[case::a_failed_reauthentication_shows_the_old_address(
    Plan::between("2", [ROAMING, WITH_POOL]).then(1, "clear-creds", "").then(0, "rekey", "ike = gw\nreauth = yes")
)]
#[case::a_reauthentication_bars_the_close_action(
    Plan::with("2", &[RESTARTS])
        .then(0, "terminate", "child = net")
        .then(0, "rekey", "ike = gw\nreauth = yes")
        .then(0, "initiate", "child = net")
        .then(1, "terminate", "ike = gw")
)]
#[case::a_restart_forgets_each_childs_key_exchange(
    Plan::between("2", [
        &[("childless", "force"), ("proposals", "aes128-sha256-ecp256-modp2048"), ("net.esp_proposals", EITHER), ("lab.esp_proposals", EITHER)],
        &[("proposals", "aes128-sha256-modp2048"), ("net.esp_proposals", SECOND), ("lab.esp_proposals", SECOND)],
    ])
    .then(0, "initiate", "child = lab")
    .then(0, "rekey", "ike = gw\nreauth = yes")
)]
#[case::quick_mode_prefers_the_sas_key_exchange(Plan::between("1", [&[("proposals", "aes128-sha256-ecp256"), ("net.esp_proposals", EITHER)]; 2]).then(1, "rekey", "child = net"))]
#[case::a_further_child_asks_for_any_address(
    Plan::between("2", [&[ROAMING, &[("lab.remote_ts", "172.22.0.0/16")]].concat(), &[WITH_POOL, &[("lab.local_ts", "172.22.0.0/16"), ("lab.remote_ts", "172.16.0.0/16")]].concat()])
        .then(0, "initiate", "child = lab")
        .then(0, "rekey", "child = net")
)]
#[case::quick_mode_without_a_policy_rekeys_nothing(
    Plan::between("1", [&[("net.local_ts", "10.1.0.0/16[tcp]"), ("net.remote_ts", "10.2.0.0/16[udp]")], &[]])
        .then(1, "rekey", "child = net")
        .then(0, "initiate", "child = net")
)]
#[case::a_renewal_without_a_key_is_called_off(
    Plan::between("1", [SIGNS; 2]).then(1, "clear-creds", "").then(1, "rekey", "ike = gw").then(1, "initiate", "child = net")
)]
#[case::a_reauthentication_without_a_key_is_called_off(
    Plan::between("1", [SIGNS; 2])
        .then(0, "clear-creds", "")
        .then(0, "rekey", "ike = gw\nreauth = yes")
        .then(0, "initiate", "child = net")
        .then(0, "rekey", "ike = gw")
)]
#[case::a_started_child_has_its_id_before_a_trap(
    Plan::with("2", &[]).then(0, "unload-conn", "name = gw").reloading(&[("net.start_action", "start"), ("lab.start_action", "trap")])
)]
#[case::a_failed_restart_frees_its_request_ids_late(
    Plan::between("2", [&[RESTARTS], &[]])
        .then(0, "initiate", "child = lab")
        .then(1, "clear-creds", "")
        .then(1, "terminate", "ike = gw")
        .then(1, "load-shared", "type = IKE\ndata = shared")
        .then(1, "initiate", "child = lab")
)]
#[case::a_restarted_child(Plan::between("2", [&[], &[RESTARTS]]).then(0, "terminate", "ike = gw"))]
#[ignore = "needs root and charon"]
fn the_peer_acts(#[values("5.9", "6.0", "6.1")] profile: &str, #[case] plan: Plan) -> Result<()> {
    assert_eq!(play(profile, &plan, "this case")?, plan.outcome_if_sound(profile));
    Ok(())
}

#[rstest]
#[case::another_ppk(Plan::between("2", [&[("ppk_id", "k1"), PPK], &[("ppk_id", "k2"), PPK]]))]
#[case::a_ppk_is_missed_after_eap(Plan::between("2", [
    &[("local.auth", "eap"), ("local.eap_id", "carol"), ("secret.eap", "word")],
    &[("remote.auth", "eap-md5"), ("remote.eap_id", "%any"), ("secret.eap", "word"), ("ppk_required", "yes")],
]))]
#[case::a_responder_with_eap(Plan::between("2", [
    &[("ppk_id", "k1"), PPK],
    &[("ppk_id", "k1"), PPK, ("local.auth", "eap")],
]))]
#[case::a_child_is_offered_too_early(Plan::between("2", [&[], &[("childless", "force")]]))]
#[case::a_missing_address_counts_only_in_narrowing(
    Plan::between("2", [
        &[ROAMING, &[("lab.local_ts", "172.21.0.0/16"), ("lab.remote_ts", "172.22.0.0/16")]].concat(),
        &[("pools", "unknown"), ("net.remote_ts", ""), ("lab.local_ts", "172.22.0.0/16"), ("lab.remote_ts", "172.21.0.0/16")],
    ])
    .then(0, "initiate", "child = net")
    .then(0, "initiate", "child = lab")
)]
#[case::a_missing_address_fits_no_subnet(
    Plan::between("2", [
        &[("lab.local_ts", "172.21.0.0/16"), ("lab.remote_ts", "172.22.0.0/16")],
        &[WITH_POOL, &[("lab.local_ts", "172.22.0.0/16"), ("lab.remote_ts", "172.21.0.0/16")]].concat(),
    ])
    .then(0, "initiate", "child = net")
    .then(0, "initiate", "child = lab")
)]
#[case::a_pool_that_nobody_asks(Plan::with("1", &[("pools", "staff")]))]
#[ignore = "needs root and charon"]
fn it_fails(#[values("5.9", "6.0", "6.1")] profile: &str, #[case] plan: Plan) -> Result<()> {
    assert_eq!(play(profile, &plan, "this case")?, Outcome::Failed);
    Ok(())
}

/// Waits until there are `count` IKE SAs, each with a child, and none of the `count - 1` before them.
fn await_generation(client: &mut Client, count: usize) -> Result<()> {
    let is_new_and_up = |event: &Message| {
        let id = event.get_section("gw").and_then(|sa| sa.get_str("uniqueid")?.parse().ok());
        id.is_some_and(|id: usize| id >= count) && event.to_string().contains("INSTALLED")
    };
    let mut listed = Vec::new();
    eventually(&format!("there are {count} new tunnels"), Duration::from_secs(20), || {
        listed = client.call_streamed("list-sas", "list-sa", Message::new())?.events;
        Ok(listed.len() == count && listed.iter().all(is_new_and_up))
    })
    .with_context(|| format!("{listed:?}"))
}

/// The peer replaces what it deletes, and so does our close action. The two race, so only the
/// number of tunnels is compared.
#[rstest]
#[ignore = "needs root and charon"]
fn each_reauthentication_by_the_peer_doubles_a_restarted_tunnel(
    #[values("5.9", "6.0", "6.1")] profile: &str,
) -> Result<()> {
    let mut bench = Bench::start(profile, EAGER)?;
    assert_eq!(bench.play(&Plan::between("2", [&[RESTARTS], &[]]))?, Outcome::Up);
    let mut peer = bench.daemons.peer().expect("it is a pair").client()?;
    let renewal = Message::new().value("ike", "gw").value("reauth", "yes");
    for count in [2, 4] {
        peer.call("rekey", renewal.clone())?;
        bench.emulator.peer_command("rekey", renewal.clone())?;
        for client in [&mut bench.daemons.client()?, &mut peer, &mut bench.emulator.client()?] {
            await_generation(client, count)?;
        }
    }
    Ok(())
}
