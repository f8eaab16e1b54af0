//! VCL and secret files as editors save them, through the command.
#![cfg(feature = "varnish")]

use std::process::Command;

use rstest::rstest;
use wiredouble::varnish::Varnishd;

/// Whether `wiredouble LINE` succeeds in a folder with these files, and its standard error.
fn run(line: &str, files: &[(&str, &[u8])]) -> (bool, String) {
    let folder = tempfile::tempdir().unwrap();
    for (name, content) in files {
        std::fs::write(folder.path().join(name), content).unwrap();
    }
    let mut command = Command::new(env!("CARGO_BIN_EXE_wiredouble"));
    let output = command.args(line.split(' ')).current_dir(&folder).output().unwrap();
    (output.status.success(), String::from_utf8_lossy(&output.stderr).into())
}

#[rstest]
#[case("[options]\nvcl = FILE")]
#[case("[[setup]]\ndo = 'load_vcl'\nname = 'a'\nsource = FILE")]
#[case("[[setup]]\ndo = 'command'\nwords = ['vcl.inline', 'a', FILE]")]
fn latin_1_loads_and_a_byte_order_mark_is_named(#[case] body: &str) {
    let body = body.replace("FILE", "{ '$file' = 'a.vcl' }");
    let scenario = format!("format = 1\nprotocol = 'varnish'\n{body}");
    let play = |vcl| {
        run(
            "run varnish --scenario s.toml -- true",
            &[("s.toml", scenario.as_bytes()), ("a.vcl", vcl)],
        )
    };
    let (is_loaded, said) = play(b"vcl 4.1; backend b none; # caf\xe9\n");
    assert!(is_loaded, "{said}");
    let (is_loaded, said) = play(b"\xef\xbb\xbfvcl 4.1; backend b none;\n");
    assert!(!is_loaded && said.contains("byte-order mark"), "{said}");
}

#[rstest]
#[case("\u{feff}hunter2\n", "starts with a byte-order mark")]
#[case("hunter2\r\n", "ends in CRLF")]
#[case("hunter2", "no final newline")]
#[case("hunter2\n\n", "has a final newline")]
fn a_refused_secret_file_is_described(#[case] secret: &str, #[case] cause: &str) {
    let varnishd = Varnishd::builder().secret("hunter2\n").start().unwrap();
    let line = format!("check server varnish --connect {} --secret secret", varnishd.endpoint());
    let (is_checked, said) = run(&line, &[("secret", secret.as_bytes())]);
    assert!(!is_checked && said.contains(cause) && !said.contains("hunter"), "{said}");
}
