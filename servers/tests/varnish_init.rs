//! Vmods and `vcl_init`, and what is assumed of them. The live test `varnish_programs` holds the
//! verdicts themselves to the real daemon.

#![cfg(feature = "varnish")]

use rstest::rstest;
use wiredouble::Builder;
use wiredouble::varnish::{Options, Varnishd};

const GEO: &str = "\u{feff}$ABI vrt\r
$Module geo 3 \"Locates clients\"\r
\r
Each function is described here, at a cost of $5.\r
\r
$Function STRING country(PRIV_TASK, IP address,\r
\tENUM { code, name } as = code, STRING other = \"a, (b)\", [INT depth])\r
$Restrict client\r
$Object NULL_OK database(STRING path)\r
$Method BOOL .has(IP)\r
$Alias nation country\r
";

fn builder() -> Builder<Options> {
    Varnishd::builder().isolated()
}

/// The status, and whether anything was assumed.
fn verdict(builder: Builder<Options>, rest: &str) -> (u16, bool) {
    let varnishd = builder.start().unwrap();
    let vcl = format!("vcl 4.1; import std; backend b none; {rest}");
    let status = varnishd.command(&["vcl.inline", "new", &vcl]).status.0;
    (status, varnishd.journal().assumptions().next().is_some())
}

#[rstest]
#[case("geo.country(client.ip)", 200)]
#[case("geo.nation(client.ip, name, depth = 2)", 200)]
#[case("geo.country()", 106)]
#[case("geo.country(client.ip, number)", 106)]
#[case("geo.country(client.ip, depth = 1s)", 106)]
#[case("geo.city(client.ip)", 106)]
fn a_vcc_file_gives_the_signatures(#[case] call: &str, #[case] status: u16) {
    let folder = tempfile::tempdir().unwrap();
    std::fs::write(folder.path().join("geo.vcc"), GEO).unwrap();
    let vcl = format!("import geo; sub vcl_recv {{ set req.http.c = {call}; }}");
    assert_eq!(verdict(builder().vcc_file(folder.path().join("geo.vcc")), &vcl), (status, false));
}

#[test]
fn a_vcc_file_restricts_calls_and_may_let_an_object_stay_unmade() {
    let fetch = "import geo; sub vcl_backend_fetch { std.log(geo.country(server.ip)); }";
    assert_eq!(verdict(builder().vcc(GEO), fetch), (106, false));
    let unmade = r#"import geo; sub vcl_init { if (false) { new d = geo.database("x"); } }"#;
    assert_eq!(verdict(builder().vcc(GEO), unmade), (200, false));
    assert_eq!(verdict(builder().vcc(GEO.replace("NULL_OK", "")), unmade), (300, false));
}

#[rstest]
#[case("$Function VOID f()", "line 1: `$Module` must come first")]
#[case("$Module m 3\n\n$Function VOID f(STRNG s)", "line 3: expected a type of VCL, not \"STRNG\"")]
#[case("$Module m 3\n$Function VOID f(INT a", "line 2: expected `,` or `)`")]
#[case("$Module m 3\n$Method VOID .f()", "line 2: `$Method` must follow an `$Object`")]
#[case("nothing", "no line that starts with `$Module`")]
fn a_wrong_vcc_file_names_its_line(#[case] text: &str, #[case] cause: &str) {
    let error = builder().vcc(text).start().unwrap_err().to_string();
    assert!(error.contains(cause), "{error}");
}

#[rstest]
#[case("geo.any(req.http.a + 1, HEX, if, size = 10MB, weight = 2 * 1.5)", (200, true))]
#[case("geo.any(req.htttp.a)", (106, false))]
#[case("geo.any(beresp.ttl + 1s)", (106, false))]
#[case("geo.any(\"a\" \"b\")", (106, false))]
#[case("geo.any(a = 1, 2)", (106, false))]
fn arguments_are_expressions_even_without_a_signature(
    #[case] call: &str,
    #[case] expected: (u16, bool),
) {
    let vcl = format!("import geo; sub vcl_recv {{ {call}; }}");
    assert_eq!(verdict(builder().vmod("geo"), &vcl), expected);
}

#[test]
fn the_options_decide_what_is_otherwise_assumed() {
    let needs = |what| format!(r#"sub vcl_init {{ if (!{what}) {{ return (fail("no")); }} }}"#);
    let (variable, file) = (needs("std.getenv(\"A\")"), needs("std.file_exists(\"/srv/a\")"));
    assert_eq!(verdict(builder(), &variable), (200, true));
    assert_eq!(verdict(builder().environment([("A", "")]), &variable), (200, false));
    assert_eq!(verdict(builder().environment([("B", "1")]), &variable), (300, false));
    assert_eq!(verdict(builder(), &file), (200, true));
    assert_eq!(verdict(builder().host_files(), &file), (200, true));
    assert_eq!(verdict(builder().files([("/srv/a/b", "")]), &file), (200, false));
    assert_eq!(verdict(builder().files([("/srv/ab", "")]), &file), (300, false));
    let root = needs("std.file_exists(\"/\")");
    assert_eq!(verdict(Varnishd::builder().host_files(), &root), (200, false));
}

#[test]
fn a_program_that_fails_on_every_way_fails() {
    let vcl = r#"sub vcl_init { if (std.getenv("A")) { return (fail); } return (fail); }"#;
    assert_eq!(verdict(builder(), vcl), (300, false));
}

#[test]
fn an_endless_vcl_init_is_assumed_to_succeed() {
    let doubling = (0..60).map(|n| format!("sub s{n} {{ call s{0}; call s{0}; }}", n + 1));
    let vcl = doubling.collect::<String>() + "sub s60 { } sub vcl_init { call s0; }";
    assert_eq!(verdict(builder(), &vcl), (200, true));
}

#[rstest]
#[case("s.add_backend(web, weight = 100); s.reconfigure(1000);", false)]
#[case("s.add_backend(web); s.reconfigure(4294967296);", true)]
#[case("s.add_backend(web, weight = 1000000);", true)]
#[case("s.add_backend(web); s.reconfigure(std.integer(real = std.random(1, 9)));", true)]
fn a_large_shard_ring_is_assumed_to_be_ready_in_time(#[case] body: &str, #[case] assumes: bool) {
    let vcl = format!(
        "import directors; backend web {{ .host = \"192.0.2.1\"; }}
        sub vcl_init {{ new s = directors.shard(); {body} }}"
    );
    assert_eq!(verdict(builder(), &vcl), (200, assumes));
}

#[test]
fn a_unix_listener_rules_out_the_older_syntax() {
    let varnishd = builder().http_address("a0 /run/varnish.sock -").start().unwrap();
    let reply = varnishd.command(&["vcl.inline", "old", "vcl 4.0; backend b none;"]);
    assert_eq!(
        (reply.status.0, &*reply.text()),
        (106, "Compiled VCL version (4.0) not supported.\n")
    );
}
