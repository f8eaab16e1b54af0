use rstest::rstest;
use wiredouble::vici::{Client, Message};
use wiredouble_live::vici::{RealCharon, SECRET, Settings};
use wiredouble_live::wiredouble;

use super::{assert_same, passes};

/// Debian's own files, and the plugin for kernels without ESP.
const STOCK: Settings = Settings(
    "include /etc/strongswan.conf
    charon {
        plugins {
            kernel-libipsec {
                load = 2
            }
        }
    }",
);

const FEW_PLUGINS: Settings =
    Settings("charon {\nload = random nonce openssl kdf kernel-netlink socket-default vici\n}");

const TUNED: Settings = Settings(
    "include /etc/strongswan.conf
    charon {
        threads = 24
        port = 5500
        port_nat_t = 5501
        make_before_break = yes
        retransmit_tries = 2
        install_routes = no
        ikesa_table_size = 32
    }",
);

/// With the selectors that the vectors use too, and a secret that is for everyone.
fn connection(name: &str, peer: &str, child: &str) -> Message {
    let text = format!(
        "{name} {{\nversion = 2\nlocal_addrs [\n192.0.2.1\n]\nremote_addrs [\n{peer}\n]\n\
         local {{\nauth = psk\nid = owner\n}}\nremote {{\nauth = psk\nid = wd-peer\n}}\n\
         children {{\n{child} {{\nlocal_ts [\n10.1.0.0/16\n]\nremote_ts [\n10.2.0.0/16\n]\n}}\n}}\n}}"
    );
    text.parse().unwrap()
}

fn call(client: &mut Client, command: &str, arguments: &str) {
    client.call(command, arguments.parse().unwrap()).unwrap();
}

fn nothing(_: &mut Client) {}

fn tunnel_called(client: &mut Client, [name, child, secret]: [&str; 3]) {
    client.call("load-conn", connection(name, "192.0.2.2", child)).unwrap();
    call(client, "load-shared", &format!("id = {secret}\ntype = IKE\ndata = {SECRET}"));
    call(client, "initiate", &format!("child = {child}"));
}

fn tunnel(client: &mut Client) {
    tunnel_called(client, ["gw", "net", "ours"]);
}

fn tunnel_with_our_names(client: &mut Client) {
    tunnel_called(client, ["wd-a", "wd-net", "wd-key"]);
    call(client, "load-pool", "wd-p {\naddrs = 10.9.0.0/24\n}");
}

/// The very key and authority that the vectors load.
fn credentials(client: &mut Client) {
    let load = |kind, data: &str| Message::new().value("type", kind).value("data", data);
    client.call("load-key", load("any", include_str!("../../src/vici/pki/ecdsa.key"))).unwrap();
    client.call("load-cert", load("x509", include_str!("../../src/vici/pki/ecdsa.crt"))).unwrap();
    let authority = Message::new().value("cacert", include_str!("../../src/vici/pki/ca.crt"));
    client.call("load-authority", Message::new().section("ours", authority)).unwrap();
    call(client, "load-shared", "id = ours\ntype = EAP\ndata = x");
    call(client, "load-pool", "ours {\naddrs = 10.9.0.0/24\n}");
}

fn trap(client: &mut Client) {
    client.call("load-conn", connection("gw", "192.0.2.2", "net")).unwrap();
    call(client, "install", "child = net");
}

/// It outlives its connection, so nothing is loaded that would give it away.
fn unanswered_sa(client: &mut Client) {
    client.call("load-conn", connection("gw", "192.0.2.9", "net")).unwrap();
    call(client, "initiate", "child = net\ntimeout = -1");
    while !state(client).contains("CONNECTING") {}
    call(client, "unload-conn", "name = gw");
}

/// All that it holds, less what time changes.
fn state(client: &mut Client) -> String {
    let mut text = String::new();
    for (command, event) in [
        ("list-sas", "list-sa"),
        ("list-conns", "list-conn"),
        ("list-certs", "list-cert"),
        ("list-authorities", "list-authority"),
        ("list-policies", "list-policy"),
    ] {
        let every_kind = "trap = yes\npass = yes\ndrop = yes".parse().unwrap();
        let events = client.call_streamed(command, event, every_kind).unwrap().events;
        text.extend(events.iter().map(|event| format!("{event}\n")));
    }
    for command in ["get-keys", "get-shared", "get-pools"] {
        text += &format!("{}\n", client.call(command, Message::new()).unwrap());
    }
    let is_timer = |line: &&str| line.contains("-time = ") || line.contains("established = ");
    text.lines().filter(|line| !is_timer(line)).map(|line| format!("{line}\n")).collect()
}

/// The counters of the exchanges that only a request sets off.
fn counters(client: &mut Client) -> String {
    let both =
        ["", "all = yes"].map(|arguments| client.call("get-counters", arguments.parse().unwrap()));
    let text: String = both.iter().flatten().map(Message::to_string).collect();
    text.lines().filter(|line| !line.contains("info-") && !line.contains("init-out")).collect()
}

fn check(charon: &RealCharon, options: &str) -> usize {
    let mut check = wiredouble();
    check.args(["check", "server", "vici", "--connect", &charon.endpoint().to_string()]);
    passes(check.args(options.split_whitespace()))
}

#[rstest]
#[case::bare(Settings::RECORDED, nothing, [70, 170])]
#[case::stock_plugins(STOCK, nothing, [70, 170])]
#[case::few_plugins(FEW_PLUGINS, nothing, [65, 150])]
#[case::tuned(TUNED, nothing, [70, 170])]
#[case::stock_plugins_and_a_tunnel(STOCK, tunnel, [65, 150])]
#[case::names_like_ours(Settings::RECORDED, tunnel_with_our_names, [60, 60])]
#[case::credentials(STOCK, credentials, [65, 150])]
#[case::trap(Settings::RECORDED, trap, [65, 150])]
#[case::unanswered_sa(Settings::RECORDED, unanswered_sa, [65, 150])]
#[ignore = "needs root and charon"]
fn it_is_left_as_it_was(
    #[values("5.9", "6.0", "6.1")] profile: &str,
    #[case] settings: Settings,
    #[case] furnish: fn(&mut Client),
    #[case] least: [usize; 2],
) {
    let charon = RealCharon::start_with(profile, true, settings).unwrap();
    let client = &mut charon.client().unwrap();
    furnish(client);
    let before = (state(client), counters(client));
    let is_in_use = before.0.contains("gw") || before.0.contains("wd-a");
    // Leave to use the peer is no leave to disturb the owner's tunnels.
    let changing = if is_in_use { "--allow-changes --assume peer" } else { "--allow-changes" };

    // With other plugins than the recorded ones, 6.1 lists other proposals.
    let excused = if profile == "6.1" && settings.0.contains("include") { 15 } else { 0 };

    for (options, least) in [("", least[0]), (changing, least[1] - excused)] {
        let passed = check(&charon, options);
        assert_same(&before.0, &state(client));
        assert_same(&before.1, &counters(client));
        assert!(passed >= least, "only {passed} vectors passed with `{options}`");
    }
}

#[rstest]
#[case::as_recorded(Settings::RECORDED, 240)]
#[case::stock_plugins(STOCK, 200)]
#[ignore = "needs root and charon"]
fn tunnels_to_the_peer_are_taken_down_again(
    #[values("5.9", "6.0", "6.1")] profile: &str,
    #[case] settings: Settings,
    #[case] least: usize,
) {
    let charon = RealCharon::start_with(profile, true, settings).unwrap();
    let client = &mut charon.client().unwrap();
    let before = state(client);

    let passed = check(&charon, "--allow-changes --assume peer --assume fresh");

    assert_same(&before, &state(client));
    assert!(passed >= least, "only {passed} vectors passed");
}

#[rstest]
#[ignore = "needs root and charon"]
fn another_port_alone_is_no_fault(#[values("6.1")] profile: &str) {
    let settings = Settings::RECORDED.0.replace('}', "port = 5500\n}");
    let charon = RealCharon::start_with(profile, false, Settings(settings.leak())).unwrap();
    assert!(check(&charon, "--allow-changes --filter vici/connection/*") > 0);
}
