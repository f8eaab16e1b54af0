//! What someone writes who has only read the docs, with files as editors save them.
#![cfg(all(feature = "agent", feature = "varnish", feature = "vici"))]

use rstest::rstest;
use wiredouble::agent::{Errno, Output};
use wiredouble::varnish::{Client, Status, Varnishd};
use wiredouble::vici::{Message, Packet, message};

const VCL: &str = "vcl 4.1;\nbackend origin none;\n";

#[test]
fn numbers_convert_and_handles_print() {
    assert_eq!((u16::from(Status::OK), i32::from(Errno::ENOENT)), (200, 2));
    assert_eq!(Status::CANT, 300);
    assert_eq!(Output::success("").exit_code, 0);
    let varnishd = Varnishd::start().unwrap();
    let mounted = varnishd.stub("ping").reply((Status::CANT, "no"));
    assert!(format!("{mounted:?}").contains("hits: 0"));
}

#[rstest]
#[case("gw { version = 2 }", message! { gw { version = 2 } })]
#[case("a{b=1;c{}}d{}", message! { a { b = 1, c {} } d {} })]
#[case("a { b = x,y c = \"d e\", id = CN=f }", message! { a { b = "x,y", c = "d e", id = "CN=f" } })]
#[case("a {\n b { c = 1 } }", message! { a { b { c = 1 } } })]
#[case("remote_addrs = [a, b]", message! { remote_addrs = ["a", "b"] })]
#[case("ts = [dynamic[tcp/80], \"x]\",] n = 1", message! { ts = ["dynamic[tcp/80]", "x]"], n = 1 })]
#[case("a = [\n x,\n y\n]\nb = []\nc [z]", message! { a = ["x", "y"], b = [], c = ["z"] })]
#[case("a [\n x, y\n]", message! { a = ["x, y"] })]
#[case("id = C=CH, O=x {y}", message! { id = "C=CH, O=x {y}" })]
#[case("at = [::1]:500\nmsg = [IKE] up", message! { at = "[::1]:500", msg = "[IKE] up" })]
#[case("\u{feff}child-sas = \"[a, b]\"\r\n", message! { child-sas = "[a, b]" })]
#[case("type = ike\n0 = yes\n\"a b\" = c", message! { type = b"ike", 0 = true, "a b" = "c" })]
fn text_and_macro_agree(#[case] text: &str, #[case] expected: Message) {
    assert_eq!(text.parse().as_ref(), Ok(&expected));
    assert_eq!(expected.to_string().parse(), Ok(expected));
}

#[rstest]
#[case("a = [x, y", "not closed")]
#[case("a = [x y]", "expected `,` or `]`")]
#[case("a { id = C=CH, O=x }", "double quotes")]
#[case("a { b=1,c=2 }", "double quotes")]
#[case("a { b = two words }", "double quotes")]
#[case("a { b = }", "expected a value")]
#[case("a {\nb = 1 }", "takes in the `}`")]
fn unclear_text_is_refused(#[case] text: &str, #[case] cause: &str) {
    let error = text.parse::<Message>().unwrap_err().to_string();
    assert!(error.contains(cause), "{error}");
}

#[test]
fn every_short_value_reads_back_in_both_forms() {
    let alphabet = b"[]{}a, =\"";
    for number in 0..alphabet.len().pow(5) {
        let digits =
            (0..5).map(|place| alphabet[number / alphabet.len().pow(place) % alphabet.len()]);
        let value: Vec<_> = digits.collect();
        let packet = Packet::from(message! { key = value.trim_ascii() });
        assert_eq!(packet.to_string().parse().as_ref(), Ok(&packet));
        assert_eq!(Packet::from_exact_text(&packet.to_exact_text()), Ok(packet));
    }
}

#[test]
fn stored_text_keeps_brackets_as_a_string() {
    let text = "CMD_RESPONSE\na = [x, y]";
    let packet = Packet::from_exact_text(text).unwrap();
    assert_eq!(packet.message().unwrap().get_str("a"), Some("[x, y]"));
    assert_eq!(packet.to_exact_text(), text);
}

#[test]
fn latin_1_is_kept_byte_for_byte() {
    let source = [VCL.as_bytes(), b"# caf\xe9\n"].concat();
    let varnishd = Varnishd::builder().vcl_bytes(&source).start().unwrap();
    varnishd.load_vcl_bytes("next", &source).unwrap();
    for name in ["boot", "next"] {
        assert_eq!(varnishd.command(&["vcl.show", name]).body, source);
    }
}

#[test]
fn a_byte_order_mark_is_named_everywhere_but_on_the_wire() {
    let source = format!("\u{feff}{VCL}");
    let varnishd = Varnishd::builder().strict().start().unwrap();
    let mut client = varnishd.client().unwrap();
    let reply = client.call(["vcl.inline", "next", &source]).unwrap();
    assert!(reply.status == 106 && !reply.text().contains("BOM"));
    for text in [
        varnishd.journal().to_string(),
        client.run(["vcl.inline", "next", &source]).unwrap_err().to_string(),
        varnishd.load_vcl("next", &source).unwrap_err().to_string(),
        Varnishd::builder().vcl(&source).start().unwrap_err().to_string(),
    ] {
        assert!(text.contains("byte-order mark"), "{text}");
    }
    let other = varnishd.load_vcl("next", "vcl 4.1; @ # \u{feff}").unwrap_err().to_string();
    assert!(!other.contains("byte-order mark"), "{other}");
}

#[test]
fn utf_16_is_named() {
    let utf_16 = |text| {
        format!("\u{feff}{text}").encode_utf16().flat_map(u16::to_le_bytes).collect::<Vec<_>>()
    };
    for builder in [
        Varnishd::builder().vcl_bytes(utf_16(VCL)),
        Varnishd::builder().vcc(utf_16("$Module geo 3")),
    ] {
        let error = builder.start().unwrap_err().to_string();
        assert!(error.contains("UTF-16"), "{error}");
    }
}

#[rstest]
#[case("hunter2\n", "\u{feff}hunter2\n", "starts with a byte-order mark (BOM)")]
#[case("\u{feff}hunter2\n", "hunter2\n", "lacks the byte-order mark (BOM) that the daemon's has")]
#[case("hunter2\n", "hunter2\r\n", "has CRLF where the daemon's has LF")]
#[case("a\r\nhunter2\r\n", "a\nhunter2\n", "has LF where the daemon's has CRLF")]
#[case("hunter2\n", "\u{feff}hunter2", "(BOM), and lacks the final newline")]
#[case("hunter2", "hunter2\r\n", "has an extra final newline, a CRLF")]
#[case("hunter2\n", "hunter2", "trimmed the end of the secret")]
#[case("hunter2\n", "hunter3\n", "the answer to the challenge is wrong")]
fn a_near_secret_is_explained(#[case] daemons: &str, #[case] clients: &str, #[case] cause: &str) {
    let varnishd = Varnishd::builder().secret(daemons).start().unwrap();
    assert!(Client::connect(varnishd.endpoint(), clients.as_bytes()).is_err());
    let journal = varnishd.journal();
    assert!(journal.violations().any(|what| what.ends_with(cause)), "{journal}");
    assert!(!journal.to_string().contains("hunter"));
}
