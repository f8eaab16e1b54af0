//! What a test can say of the world around a varnishd emulator: names, requests and files.
#![cfg(feature = "varnish")]

use std::net::IpAddr;
use std::time::Duration;

use rstest::rstest;
use wiredouble::varnish::{Health, Varnishd};

const EMPTY: &str = "vcl 4.1; backend origin none;";

fn backend(fields: &str) -> String {
    format!("vcl 4.1; backend origin {{ {fields} }}")
}

fn in_acl(entry: &str) -> String {
    format!("{EMPTY} acl a {{ {entry}; }} sub vcl_recv {{ if (client.ip ~ a) {{}} }}")
}

fn constant(host: &str) -> String {
    format!("{EMPTY} sub vcl_recv {{ if (client.ip == \"{host}\") {{}} }}")
}

fn listed(varnishd: &Varnishd) -> String {
    Vec::from_iter(varnishd.command(&["vcl.list"]).text().split_whitespace()).join(" ")
}

#[rstest]
#[case(backend(r#".host = "web:81";"#), r#""web" resolves;"#)]
#[case(in_acl(r#""web""#), r#""web" resolves;"#)]
#[case(in_acl(r#"("web")"#), r#""web" resolves;"#)]
#[case(in_acl(r#""web"/24"#), "fit the mask /24")]
#[case(in_acl(r#""localhost"/32"#), "of one family")]
#[case(constant("web"), "just one address")]
#[case(constant("localhost"), "just one address")]
fn a_name_is_assumed_to_resolve(#[case] source: String, #[case] part: &str) {
    let varnishd = Varnishd::builder().vcl(&source).start().unwrap();
    let [assumed] = &varnishd.assumptions()[..] else { panic!("not one assumption") };
    assert!(assumed.contains(part) && assumed.contains("`hosts`"), "{assumed}");
}

#[test]
fn only_listed_names_and_localhost_exist() {
    let [v4, v6] = ["192.0.2.1", "2001:db8::1"].map(|text| text.parse::<IpAddr>().unwrap());
    let builder = Varnishd::builder().hosts([("Web", [v6])]).hosts([("web", [v4])]);
    let varnishd = builder.no_assumptions().backend("WEB").start().unwrap();
    let shown = varnishd.command(&["backend.list", "-j", "-p"]).text().into_owned();
    assert!(shown.contains(r#""ipv4": "192.0.2.1""#) && shown.contains("2001:db8::1"), "{shown}");
    varnishd.load_vcl("a", &in_acl(r#""localhost""#)).unwrap();
    let refusal = varnishd.load_vcl("b", &in_acl(r#""web.""#)).unwrap_err().to_string();
    assert!(refusal.contains("DNS lookup(web.): Name or service not known"), "{refusal}");
}

#[test]
fn an_engine_asks_no_resolver() {
    // The C library refuses a name with this character without asking a name server.
    let engine = Varnishd::builder().system_resolver().backend("-web").engine().unwrap();
    assert_eq!(engine.journal().assumptions().count(), 1);
}

#[test]
fn a_held_vcl_outlasts_its_cooldown_and_keeps_probing() {
    let probed = backend(r#".host = "127.0.0.1"; .probe = { .interval = 500s; .initial = 3; }"#);
    let varnishd = Varnishd::builder().frozen().vcl(&probed).start().unwrap();
    varnishd.hold_vcl("boot").unwrap();
    varnishd.load_vcl("next", EMPTY).unwrap();
    varnishd.use_vcl("next").unwrap();
    varnishd.advance(Duration::from_secs(3600));
    assert!(listed(&varnishd).starts_with("available auto busy 1 boot"));
    assert_eq!(varnishd.backends()[0].health, Health::Sick);
    assert!(varnishd.hold_vcl("boot").unwrap_err().to_string().contains("not warm"));
    varnishd.release_vcl("boot").unwrap();
    assert!(listed(&varnishd).starts_with("available auto cold 0 boot"));
}

#[test]
fn holds_end_with_the_child() {
    let varnishd = Varnishd::start().unwrap();
    varnishd.load_vcl("old", EMPTY).unwrap();
    varnishd.hold_vcl("old").unwrap();
    varnishd.hold_vcl("boot").unwrap();
    varnishd.command(&["vcl.discard", "old"]);
    let seen = Vec::from_iter(varnishd.vcls().iter().map(|vcl| (vcl.busy, vcl.is_discarded)));
    assert_eq!(seen, [(1, false), (1, true)]);
    varnishd.stop_child().unwrap();
    assert!(varnishd.hold_vcl("boot").unwrap_err().to_string().contains("not running"));
    varnishd.start_child().unwrap();
    assert_eq!(listed(&varnishd), "active auto warm 0 boot");
    assert!(varnishd.release_vcl("boot").is_err() && varnishd.hold_vcl("old").is_err());
}

#[test]
fn isolation_leaves_the_files_that_a_test_names() {
    let folder = tempfile::tempdir().unwrap();
    let (file, path) = (folder.path().join("site.vcl"), folder.path().to_str().unwrap());
    std::fs::write(&file, EMPTY).unwrap();
    std::fs::write(folder.path().join("libvmod_own.so"), "").unwrap();
    let builder = Varnishd::builder().isolated().secret_file(&file).vcl_file(&file);
    let varnishd = builder.param("vmod_path", path).start().unwrap();
    let mut client = varnishd.client().unwrap();
    client.run(["vcl.load", "a", file.to_str().unwrap()]).unwrap();
    client.run(["vcl.inline", "b", &format!("{EMPTY} import own;")]).unwrap();
    client.run(["param.set", "vcl_path", path]).unwrap();
    client.run(["vcl.load", "c", "site.vcl"]).unwrap();
    assert!(varnishd.load_vcl("d", &backend(r#".host = "::1"; .port = "ssh";"#)).is_err());
}
