//! `check server` against servers that are in use, of another release, failing or wrong.
#![cfg(all(feature = "agent", feature = "varnish", feature = "vici"))]

use std::process::Command;

use rstest::rstest;
use wiredouble::agent::Agent;
use wiredouble::varnish::Varnishd;
use wiredouble::vici::wire::Packet;
use wiredouble::vici::{Charon, Message, Profile};
use wiredouble::{Endpoint, Fault};

/// All that a check prints, having ended with `code`. `own` is a vector of the user's.
fn check(line: &str, endpoint: &Endpoint, own: Option<&str>, code: i32) -> String {
    let mut command = Command::new(env!("CARGO_BIN_EXE_wiredouble"));
    command.args(["check", "server"]).args(line.split_whitespace());
    command.args(["--connect", &endpoint.to_string()]).env_remove("WIREDOUBLE_PROFILE");
    let file = tempfile::NamedTempFile::new().unwrap();
    if let Some(rest) = own {
        let protocol = line.split(' ').next().unwrap();
        let head = format!("format = 1\nprotocol = '{protocol}'\narea = 'mine'\n[[vector]]\n");
        let about = "name = 'it'\nchecks = 'It.'\nbasis = 'recorded'\nsource = 'charon 6.0.4'\n";
        std::fs::write(&file, [&head, about, rest].concat()).unwrap();
        command.arg("--vectors").arg(file.path()).args(["--filter", "*/mine/*"]);
    }
    let output = command.output().unwrap();
    let said = String::from_utf8([output.stdout, output.stderr].concat()).unwrap();
    assert_eq!(output.status.code(), Some(code), "{said}");
    said
}

fn check_varnishd(varnishd: &Varnishd, options: &str, own: Option<&str>, code: i32) -> String {
    let secret = varnishd.secret_file().unwrap().display();
    check(&format!("varnish --secret {secret} {options}"), varnishd.endpoint(), own, code)
}

fn check_charon(charon: &Charon, options: &str, own: Option<&str>, code: i32) -> String {
    check(&format!("vici {options}"), charon.endpoint(), own, code)
}

/// A vector that changes the daemon by these requests, whatever it answers, and has no cleanup.
fn sending(requests: &[&str]) -> String {
    let step = |it| format!("[[vector.step]]\nsend = '''\n{it}'''\nexpect = '{{{{a:text}}}}'\n");
    format!("needs = ['changes']\n{}", requests.iter().map(step).collect::<String>())
}

fn varnishd_state(varnishd: &Varnishd) -> [String; 5] {
    let mut client = varnishd.client().unwrap();
    ["vcl.list", "param.show", "status", "pid", "panic.show"]
        .map(|command| client.call([command]).unwrap().text().into())
}

#[rstest]
#[case::stock(&[])]
#[case::own_vcl(&["vcl.inline|mine|vcl 4.1; backend b none;", "vcl.use|mine"])]
#[case::tuned(&["param.set|default_ttl|7", "param.set|vsl_mask|+Hash", "param.set|pool_req|3,9,4"])]
#[case::few_threads(&["param.set|thread_pool_min|50"])]
#[case::label(&["vcl.label|live|boot"])]
#[case::active_label(&["vcl.label|live|boot", "vcl.use|live"])]
#[case::name_like_ours(&["vcl.inline|wd_shop|vcl 4.1; backend b none;"])]
#[case::stopped(&["stop"])]
fn a_varnishd_in_use_passes_and_is_left_as_it_was(
    #[case] commands: &[&str],
    #[values("7.1", "7.7", "9.0")] profile: &str,
) {
    let varnishd = Varnishd::builder().profile(profile.parse().unwrap()).start().unwrap();
    for command in commands {
        varnishd.client().unwrap().run(command.split('|')).unwrap();
    }
    let before = varnishd_state(&varnishd);
    check_varnishd(&varnishd, "--allow-changes", None, 0);
    assert_eq!(varnishd_state(&varnishd), before);
}

#[rstest]
#[case("stop", "stop, start or crash the child")]
#[case("-stop", "stop, start or crash the child")]
#[case("(bytes) \"ping\\n\" 22 \"st\" \"op\" 220a", "stop, start or crash the child")]
#[case("debug.panic.worker", "stop, start or crash the child")]
#[case("backend.list *.*", "crash the child of a daemon that has a label")]
#[case("vcl.discard l*", "the owner's VCL live")]
#[case("backend.set_health default sick", "the owner's backends")]
fn a_users_harmful_vector_waits_for_a_fresh_varnishd(#[case] request: &str, #[case] reason: &str) {
    let varnishd = Varnishd::start().unwrap();
    varnishd.client().unwrap().run(["vcl.label", "live", "boot"]).unwrap();
    let before = varnishd_state(&varnishd);
    let said = check_varnishd(&varnishd, "--allow-changes", Some(&sending(&[request])), 2);
    assert!(said.contains(reason) && said.contains("--assume fresh"), "{said}");
    assert_eq!(varnishd_state(&varnishd), before);
}

#[test]
fn what_a_vector_leaves_is_taken_back() {
    let varnishd = Varnishd::start().unwrap();
    let before = varnishd_state(&varnishd);
    let load = "vcl.inline new \"vcl 4.1; backend b none;\"";
    let own = sending(&[load, "vcl.label l new", "vcl.use l", "param.set debug +lurker", "stop"]);
    check_varnishd(&varnishd, "--allow-changes --assume fresh", Some(&own), 0);
    assert_eq!(varnishd_state(&varnishd)[..3], before[..3]);
}

#[test]
fn cleanup_needs_neither_patterns_nor_param_reset() {
    let varnishd = Varnishd::start().unwrap();
    varnishd.stub("vcl.discard").with("1", "wd_*").reply((106, "No VCL named wd_* known."));
    varnishd.stub("param.reset").reply((101, "Unknown request."));
    let before = varnishd_state(&varnishd);
    let filters =
        "--filter */vcl/many-labels --filter */param/thread-bounds --filter */param/limit";
    let said = check_varnishd(&varnishd, &format!("--allow-changes {filters}"), None, 0);
    assert!(said.contains("3 passed"), "{said}");
    assert_eq!(varnishd_state(&varnishd), before);
}

#[test]
fn what_cannot_be_restored_ends_the_run_and_is_named() {
    let varnishd = Varnishd::start().unwrap();
    varnishd.client().unwrap().run(["param.set", "default_ttl", "7"]).unwrap();
    varnishd.stub("param.set").with("2", "7.000").reply((300, "no"));
    let said = check_varnishd(&varnishd, "--allow-changes --filter */param/seconds*", None, 2);
    let left = "default_ttl is `120.000`, and was `7.000`; to undo that, send: param.set default_ttl 7.000";
    assert!(said.contains(left) && said.contains("1 passed, 0 failed"), "{said}");
}

#[rstest]
#[case("param.show", "*/param/seconds", "--allow-changes")]
#[case("vcl.list", "*/compile/*", "--allow-changes")]
#[case("vcl.list", "*/backend/*", "")]
fn a_state_that_cannot_be_read_is_not_guessed(
    #[case] command: &str,
    #[case] filter: &str,
    #[case] leave: &str,
) {
    let varnishd = Varnishd::start().unwrap();
    varnishd.stub(command).reply((200, "what is this"));
    let said = check_varnishd(&varnishd, &format!("{leave} --filter {filter}"), None, 2);
    assert!(
        said.contains("cannot read the daemon's state") && said.contains(" 0 failed"),
        "{said}"
    );
    let journal = varnishd.journal().to_string();
    assert!(!["param.set", "vcl.inline", "backend.list"].iter().any(|it| journal.contains(it)));
}

#[test]
fn a_server_that_falls_silent_ends_the_run() {
    let varnishd = Varnishd::start().unwrap();
    let said = std::thread::scope(|scope| {
        varnishd.fault(Fault::stall(0).on("param.set"));
        scope.spawn(|| {
            varnishd.wait_for("param.set", std::time::Duration::from_secs(60)).unwrap();
            varnishd.fault(Fault::stall(0).on(Fault::GREETING));
        });
        check_varnishd(&varnishd, "--allow-changes --timeout 2 --filter */param/seconds*", None, 2)
    });
    for part in [
        "stopped answering during varnish/param/seconds@7.7",
        "send: param.set default_ttl 120.000",
        "0 passed, 0 failed",
    ] {
        assert!(said.contains(part), "{part} is not in {said}");
    }
}

#[test]
fn a_server_that_dies_ends_the_run() {
    let agent = Agent::start().unwrap();
    let own = "[[vector.step]]\nsend = 'SHUTDOWN'\nexpect = ['READY', 'READY']";
    assert!(check("agent", agent.endpoint(), Some(own), 2).contains("shuts the guest down"));
    let said = check("agent --assume fresh", agent.endpoint(), Some(own), 2);
    assert!(said.contains("stopped answering during agent/mine/it"), "{said}");
}

#[test]
fn one_unanswered_command_is_a_failure_of_a_living_server() {
    let charon = Charon::builder().fault(Fault::stall(0).on("get-counters")).start().unwrap();
    let said = check_charon(&charon, "--timeout 2 --filter vici/status/*", None, 1);
    assert!(said.contains("FAIL vici/status/counters-unknown"), "{said}");
}

#[rstest]
#[case("[[vector.step]]\nsend = 'CMD_REQUEST {{nothing}}'\nexpect = []", "nothing has captured")]
#[case("[[vector.step]]\nsend = 'CMD_REQUEST version'", "no `expect`")]
#[case("presumes = ['plugins x509']\n[[vector.step]]", "did you mean \"plugin NAME\"")]
#[case("[[vector.step]]\nexpect = '{{a:digits != b}}'", "names `b`, which no hole has captured")]
fn a_mistake_in_a_vector_is_not_the_servers(#[case] own: &str, #[case] cause: &str) {
    let said = check_charon(&Charon::start().unwrap(), "", Some(own), 2);
    assert!(said.contains(cause) && !said.contains("FAIL"), "{said}");
}

fn charon_calling_itself(version: &str) -> Charon {
    let charon = Charon::start().unwrap();
    let told =
        format!("daemon = charon\nversion = {version}\nsysname = Linux\nrelease = 1\nmachine = m");
    charon.stub("version").reply(told.parse::<Message>().unwrap());
    charon.stub("initiate").reply(Message::failure("in other words"));
    charon
}

#[rstest]
#[case("6.0.1", "", 1, "FAIL vici/control/initiate-errors@6.0")]
#[case("6.0.4", "", 0, "NOTE vici/control/initiate-errors@6.0")]
#[case("6.1.0", "", 1, "FAIL vici/control/initiate-errors@6.1")]
#[case("6.2.0", "", 0, "NOTE vici/control/initiate-errors@6.1")]
#[case("5.9.13", "", 0, "NOTE vici/control/initiate-errors@5.9")]
#[case("5.6.2", "", 0, "NOTE vici/control/initiate-errors@5.9")]
#[case("6.0.4", "--profile 6.0", 1, "FAIL vici/control/initiate-errors@6.0")]
fn only_the_recorded_release_fails_a_recorded_vector(
    #[case] version: &str,
    #[case] options: &str,
    #[case] code: i32,
    #[case] verdict: &str,
) {
    let options = format!("{options} --filter vici/control/*");
    let said = check_charon(&charon_calling_itself(version), &options, None, code);
    assert!(said.contains(verdict), "{said}");
}

#[test]
fn any_release_can_fail_a_documented_vector_or_its_own_recording() {
    let charon = charon_calling_itself("6.0.4");
    let own = "[[vector.step]]\nsend = 'CMD_REQUEST initiate'\nexpect = 'CMD_RESPONSE'";
    assert!(check_charon(&charon, "", Some(own), 1).contains("FAIL vici/mine/it"));
    charon.stub("wd-none").reply(Message::success());
    let said = check_charon(&charon, "--filter vici/frame/unknown-command", None, 1);
    assert!(said.contains("FAIL vici/frame/unknown-command"), "{said}");
}

#[rstest]
#[case("")]
#[case("--allow-changes --assume peer")]
fn a_charon_in_use_passes_and_is_left_as_it_was(#[case] leave: &str) {
    let charon = Charon::start().unwrap();
    charon.seed_tunnels("gw", 2).unwrap();
    let before = charon.sas();

    check_charon(&charon, leave, None, 0);

    assert_eq!((charon.sas(), charon.connections()), (before, vec!["gw".into()]));
    let journal = charon.journal().to_string();
    assert!(!["reload-settings", "clear-creds", "wd-secret"].iter().any(|it| journal.contains(it)));
}

#[rstest]
#[case("CMD_REQUEST terminate\nike-id = 1", "can touch the SAs")]
#[case("CMD_REQUEST load-shared\ntype = IKE\ndata = x", "can touch the credentials")]
#[case("CMD_REQUEST unload-conn\nname = gw", "the owner's connection gw")]
#[case("CMD_REQUEST load-conn\ngw {\n}", "the owner's connection gw")]
#[case("CMD_REQUEST reset-counters", "the owner's counters")]
#[case("(bytes) 0000000e 00 0b \"clear-creds\" ff", "the owner's credentials")]
fn a_users_harmful_vector_waits_for_a_fresh_charon(#[case] request: &str, #[case] reason: &str) {
    let charon = Charon::start().unwrap();
    charon.seed_tunnels("gw", 1).unwrap();
    let said = check_charon(&charon, "--allow-changes", Some(&sending(&[request])), 2);
    assert!(said.contains(reason) && said.contains("--assume fresh"), "{said}");
}

/// A charon 6.1 whose listing of an empty connection has `edits`.
#[rstest]
#[case::plugins(&["xcbc"], &[], "presumes the recorded algorithms")]
#[case::port(&[], &[OTHER_PORT], "presumes that charon's own port is 500, but it lists 5500")]
#[case::both(&["xcbc"], &[OTHER_PORT], "lists 5500, and the recorded algorithms")]
#[case::plugins_and_a_fault(&["xcbc"], &[("14400", "14401")], "the answer differs")]
#[case::port_and_a_fault(&[], &[OTHER_PORT, ("14400", "14401")], "the answer differs")]
#[case::an_algorithm_that_both_have(&["xcbc"], &[("MODP_2048", "MODP_1024")], "the answer differs")]
#[case::an_algorithm_without_its_plugin(&[], &[("HMAC_SHA1_96", "AES_XCBC_96")], "the answer differs")]
fn settings_excuse_only_what_they_explain_in_a_listing(
    #[case] plugins: &[&str],
    #[case] edits: &[(&str, &str)],
    #[case] verdict: &str,
) {
    let charon =
        Charon::builder().profile(Profile::V6_1).plugins(plugins.to_vec()).start().unwrap();
    charon.command("load-conn", Message::new().section("wd-a", Message::new())).unwrap();
    let listed = charon.command("list-conns", Message::new()).unwrap().events[0].to_string();
    charon.command("unload-conn", Message::new().value("name", "wd-a")).unwrap();
    let listed = edits.iter().fold(listed, |text, (from, to)| text.replace(from, to));
    let event = Packet::event("list-conn", listed.parse().unwrap());
    let stub = charon.stub("list-conns").with("ike", "wd-a");
    stub.reply_all([event, Packet::CmdResponse(Message::new())]);

    let code = if verdict == "the answer differs" { 1 } else { 2 };
    let said =
        check_charon(&charon, "--allow-changes --filter vici/connection/defaults", None, code);
    assert!(said.contains(verdict), "{said}");
}

const OTHER_PORT: (&str, &str) = ("local_port = 500", "local_port = 5500");

#[test]
fn a_wrong_count_of_sas_fails_beside_live_tunnels() {
    let charon = Charon::start().unwrap();
    charon.seed_tunnels("gw", 3).unwrap();
    let stats = charon.client().unwrap().call("stats", Message::new()).unwrap().to_string();
    charon
        .stub("stats")
        .reply(stats.replace("total = 3", "total = 4242").parse::<Message>().unwrap());
    let said = check_charon(&charon, "--timeout 2 --filter vici/status/stats", None, 1);
    assert!(said.contains("total = (sas: exactly 3)") && said.contains("total = 4242"), "{said}");
}

#[test]
fn one_wrong_byte_fails() {
    let charon = Charon::start().unwrap();
    check_charon(&charon, "--filter vici/control/initiate-errors", None, 0);
    charon.fault(Fault::corrupt_at(30).on("initiate"));
    let said = check_charon(&charon, "--filter vici/control/initiate-errors", None, 1);
    assert!(said.contains("the first differing byte is at offset 30"), "{said}");
}

#[test]
fn a_guests_own_files_are_not_cleaned_up() {
    let agent = Agent::start().unwrap();
    agent.client().unwrap().exec("mkdir /tmp/wd-vector; echo mine > /tmp/wd-vector/f").unwrap();
    let said = check("agent --allow-changes --filter agent/file/*", agent.endpoint(), None, 0);
    assert!(said.contains("presumes `nothing at /tmp/wd-vector`, but it exists"), "{said}");
    assert_eq!(agent.client().unwrap().read_file("/tmp/wd-vector/f").unwrap(), "mine\n");
}
