//! What a test can do to a varnishd emulator from Rust. The replies themselves are in the vectors.
#![cfg(feature = "varnish")]

use std::net::TcpListener;
use std::os::unix::fs::PermissionsExt;
use std::time::Duration;

use rstest::rstest;
use wiredouble::model::Origin;
use wiredouble::varnish::{Client, ClientError, Health, Profile, Varnishd, VclState};

const EMPTY: &str = "vcl 4.1; backend origin none;";
const PROBED: &str =
    r#"vcl 4.1; backend origin { .host = "127.0.0.1"; .probe = { .initial = 3; } }"#;
const PATIENCE: Duration = Duration::from_secs(30);

fn frozen() -> Varnishd {
    Varnishd::builder().isolated().frozen().start().unwrap()
}

#[test]
fn the_secret_is_private_and_goes_with_the_emulator() {
    let varnishd = frozen();
    let path = varnishd.secret_file().unwrap().to_owned();
    assert_eq!(path.metadata().unwrap().permissions().mode() & 0o777, 0o600);
    assert_ne!(varnishd.secret(), frozen().secret());
    drop(varnishd);
    assert!(!path.exists());
}

#[test]
fn the_secret_is_read_at_each_auth() {
    let varnishd = frozen();
    let (old, mut open) = (varnishd.secret(), varnishd.client().unwrap());
    varnishd.rotate_secret().unwrap();
    assert!(matches!(Client::connect(varnishd.endpoint(), &old), Err(ClientError::WrongSecret)));
    assert!(open.run(["status"]).is_ok() && varnishd.client().is_ok());
    std::fs::remove_file(varnishd.secret_file().unwrap()).unwrap();
    let error = varnishd.client().unwrap_err().to_string();
    assert!(error.ends_with("300: Cannot open secret file (No such file or directory)"), "{error}");
}

#[rstest]
#[case(Varnishd::builder().secret_file("/wd_none"), "cannot read the secret file /wd_none")]
#[case(Varnishd::builder().secret_file("/dev/zero"), "not a regular file")]
#[case(Varnishd::builder().secret(""), "empty secret")]
#[case(Varnishd::builder().param("default_ttl", "-1"), "Must be greater or equal to 0")]
#[case(Varnishd::builder().protect("gzip_level").param("gzip_level", "1"), "is protected")]
#[case(Varnishd::builder().vcl("vcl 4.1;\nbackend;"), "Line 2 Pos 8")]
#[case(Varnishd::builder().storage("a", "file").storage("a", "file"), "already defined")]
fn bad_options_are_refused(
    #[case] builder: wiredouble::Builder<wiredouble::varnish::Options>,
    #[case] why: &str,
) {
    let error = builder.start().unwrap_err().to_string();
    assert!(error.contains(why), "{error}");
}

#[test]
fn a_fixed_challenge_takes_the_documented_answer() {
    let builder =
        Varnishd::builder().secret("foo\n").challenge(*b"ixslvvxrgkjptxmcgnnsdxsvdmvfympg");
    let mut engine = builder.engine().unwrap();
    let client = engine.connect(Origin::Listener);
    assert!(engine.drain(client).starts_with(b"107 59      \nixslvv"));
    engine.receive(
        client,
        b"auth 455ce847f0073c7ab3b1465f74507b75d3dc064c1e7de3b71e00de9092fdc89a\n",
    );
    assert!(engine.drain(client).starts_with(b"200 "));
    assert!(!engine.journal().to_string().contains("455ce847"));
}

#[test]
fn stubs_do_not_open_the_gate() {
    let varnishd = frozen();
    varnishd.stub("status").reply("stubbed");
    assert_eq!(Client::new(varnishd.connect_in_memory()).call(["status"]).unwrap().status, 101);
    assert_eq!(varnishd.client().unwrap().run(["status"]).unwrap(), "stubbed");
}

#[test]
fn it_dials_again_after_a_close() {
    let listener = TcpListener::bind("127.0.0.1:0").unwrap();
    let address = format!("tcp://{}", listener.local_addr().unwrap()).parse().unwrap();
    let varnishd = Varnishd::builder().dial(address).start().unwrap();
    for _ in 0..2 {
        let mut client = Client::new(listener.accept().unwrap().0);
        client.authenticate(&varnishd.secret()).unwrap();
        assert_eq!(client.call(["quit"]).unwrap().status, 500);
    }
}

#[test]
fn an_idle_vcl_cools_down() {
    let varnishd = frozen();
    varnishd.load_vcl("green", EMPTY).unwrap();
    varnishd.label_vcl("live", "green").unwrap();
    varnishd.use_vcl("live").unwrap();
    let warmth = || varnishd.vcls().iter().map(|vcl| vcl.is_warm).collect::<Vec<_>>();
    varnishd.advance(Duration::from_secs(599));
    assert_eq!(warmth(), [true, true, true]);
    varnishd.advance(Duration::from_secs(1));
    assert_eq!(warmth(), [false, true, true]);
    let label = varnishd.vcls().pop().unwrap();
    assert_eq!((label.state, label.is_active, &*label.source), (VclState::Label, true, EMPTY));
}

#[test]
fn a_compile_can_be_made_to_fail_once() {
    let varnishd = frozen();
    varnishd.fail_next_compile("out of disk");
    let mut client = varnishd.client().unwrap();
    let reply = client.call(["vcl.inline", "a", EMPTY]).unwrap();
    assert!(reply.status == 106 && reply.text().contains("compiler:\nout of disk\nRunning"));
    client.run(["vcl.inline", "a", EMPTY]).unwrap();
}

#[test]
fn a_slow_compile_holds_up_everyone() {
    let varnishd = frozen();
    let (mut loader, mut other) = (varnishd.client().unwrap(), varnishd.client().unwrap());
    varnishd.delay_next_compile(Duration::from_secs(90));
    std::thread::scope(|scope| {
        let load = scope.spawn(|| loader.run(["vcl.inline", "slow", EMPTY]));
        varnishd.wait_for("vcl.inline", PATIENCE).unwrap();
        let list = scope.spawn(|| other.run(["vcl.list"]));
        let newcomer = scope.spawn(|| varnishd.client());
        std::thread::sleep(Duration::from_millis(100));
        assert!(!load.is_finished() && !list.is_finished() && !newcomer.is_finished());
        varnishd.advance(Duration::from_secs(90));
        assert!(load.join().unwrap().is_ok() && newcomer.join().unwrap().is_ok());
        assert!(list.join().unwrap().unwrap().contains("slow"));
    });
}

#[test]
fn an_early_client_waits_for_the_boot() {
    let varnishd = Varnishd::builder().booting().start().unwrap();
    let mut client = Client::new(varnishd.connect_in_memory());
    client.set_timeout(Duration::from_millis(100));
    assert!(matches!(client.authenticate(&varnishd.secret()), Err(ClientError::TimedOut)));
    varnishd.finish_booting();
    client.set_timeout(PATIENCE);
    assert_eq!(client.authenticate(&varnishd.secret()).unwrap().status, 200);
}

#[test]
fn probes_fail_until_told_otherwise() {
    let varnishd = Varnishd::builder().frozen().vcl(PROBED).start().unwrap();
    let health = || varnishd.backends()[0].health;
    assert_eq!(health(), Health::Healthy);
    varnishd.advance(Duration::from_secs(25));
    assert_eq!(health(), Health::Sick);
    varnishd.set_probe_health("origin", Health::Healthy).unwrap();
    assert!(varnishd.command(&["backend.list"]).text().contains("probe   8/8     healthy"));
    varnishd.set_backend_health("boot.*", Health::Sick).unwrap();
    assert_eq!(health(), Health::Sick);
    assert!(varnishd.set_probe_health("other", Health::Sick).is_err());
}

#[test]
fn a_panic_loses_the_childs_state_and_a_restart_the_managers() {
    let varnishd = Varnishd::builder().param("default_ttl", "5").start().unwrap();
    varnishd.add_ban("req.url ~ ^/a").unwrap();
    varnishd.set_param("default_ttl", "6").unwrap();
    varnishd.panic_child("out of workspace").unwrap();
    assert!(varnishd.is_child_running() && varnishd.bans().is_empty());
    assert!(varnishd.command(&["panic.show"]).text().contains("\nout of workspace\n"));
    assert_eq!(varnishd.param("default_ttl").unwrap(), "6.000");
    varnishd.restart().unwrap();
    assert_eq!(varnishd.param("default_ttl").unwrap(), "5.000");
    assert_eq!(varnishd.command(&["panic.show"]).status, 300);
}

#[test]
fn bans_stay_inspectable_after_the_lurker_drops_them() {
    let varnishd = frozen();
    varnishd.add_ban("req.url == /a").unwrap();
    varnishd.add_ban("req.url == /b").unwrap();
    varnishd.advance(Duration::from_secs(50));
    let bans: Vec<_> =
        varnishd.bans().into_iter().map(|ban| (ban.expression, ban.is_listed)).collect();
    assert_eq!(bans, [("req.url == /a".into(), false), ("req.url == /b".into(), true)]);
}

#[test]
fn a_hundred_thousand_bans_are_listed() {
    let varnishd = Varnishd::builder().keep_bans().start().unwrap();
    for number in 0..100_000 {
        varnishd.add_ban(&format!("obj.http.id == {}", number % 60_000)).unwrap();
    }
    let list = varnishd.command(&["ban.list"]);
    assert_eq!(list.text().lines().count(), 100_002);
    assert_eq!(list.text().matches(" -  obj").count(), 60_000);
    assert_eq!(varnishd.client().unwrap().call(["ban.list"]).unwrap().status, 201);
}

#[rstest]
#[case(&["ban", "req.url", "~", "a b"], "splits each argument")]
#[case(&["ban", "req.urls", "~", "a"], "is not a ban field")]
#[case(&["param.set", "default_ttl", "1h"], "ignores the unit")]
#[case(&["vcl.lst"], "is not a command")]
#[case(&["vcl.use"], "too few arguments")]
fn mistakes_are_journalled(#[case] words: &[&str], #[case] what: &str) {
    let varnishd = Varnishd::builder().profile(Profile::V7_1).start().unwrap();
    varnishd.client().unwrap().call(words).unwrap();
    let journal = varnishd.journal();
    let violations: Vec<_> = journal.violations().collect();
    assert!(matches!(violations[..], [one] if one.contains(what)), "{violations:?}");
}

#[rstest]
#[case::parentheses(format!("sub vcl_recv {{ if ({}", "(".repeat(100_000)))]
#[case::signs(format!("sub vcl_recv {{ set req.url = {}", "- ".repeat(100_000)))]
#[case::blocks(format!("sub vcl_recv {}", "{ ".repeat(100_000)))]
#[case::functions(format!("import std; sub vcl_recv {{ {}", "std.toupper(".repeat(100_000)))]
#[case::calls((0..200).map(|n| format!("sub s{n} {{ call s{}; }}", (n + 1) % 200)).collect())]
fn deep_vcl_is_refused_as_unsupported(#[case] rest: String) {
    let varnishd = frozen();
    let reply =
        varnishd.client().unwrap().call(["vcl.inline", "a", &format!("{EMPTY}{rest}")]).unwrap();
    assert!(reply.status == 106 && reply.text().contains("limit on nest"), "{:.200}", reply.text());
    assert_eq!(varnishd.journal().unsupported().count(), 1);
}

#[test]
fn a_vmod_can_be_declared_installed() {
    let source =
        format!("{EMPTY} import xkey; sub vcl_recv {{ set req.http.n = xkey.purge(req.url); }}");
    assert!(frozen().load_vcl("a", &source).is_err());
    Varnishd::builder().isolated().vmod("xkey").start().unwrap().load_vcl("a", &source).unwrap();
}
