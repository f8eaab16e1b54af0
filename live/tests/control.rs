//! Who cannot reach the control socket, and the examples in other languages.
#![cfg(all(feature = "agent", feature = "varnish", feature = "vici"))]

use std::fs::Permissions;
use std::io::{BufRead, BufReader};
use std::os::unix::fs::PermissionsExt;
use std::os::unix::net::UnixStream;
use std::os::unix::process::CommandExt;
use std::path::Path;
use std::process::{Command, Stdio};

use anyhow::{Context, Result};
use rstest::rstest;
use wiredouble::agent::Client;
use wiredouble_live::wiredouble;

const NOBODY: u32 = 65534;

/// Prints the greeting of the socket that it is given, or why there is none.
const CONNECT: &str = r#"use IO::Socket::UNIX;
    print((IO::Socket::UNIX->new(Peer => $ARGV[0]) or print($!) and exit)->getline)"#;

#[test]
#[ignore = "needs root and bubblewrap"]
fn neither_the_native_guest_nor_another_user_reaches_the_socket() -> Result<()> {
    let folder = tempfile::tempdir()?;
    std::fs::set_permissions(&folder, Permissions::from_mode(0o777))?;
    let path = folder.path().join("control").display().to_string();
    let mut run = wiredouble();
    run.args(["run", "agent", "--guest", "native", "--control", &format!("unix://{path}")]);
    run.args(["--", "sh", "-c", "echo {uri}; cat"]);
    let mut run = run.stdin(Stdio::piped()).stdout(Stdio::piped()).spawn()?;
    let uri = BufReader::new(run.stdout.take().context("no output")?).lines().next();
    let mut guest = Client::connect(&uri.context("it did not start")??.parse()?)?;
    let _open = UnixStream::connect(&path)?;

    let as_user = |uid| -> Result<String> {
        let output = Command::new("perl").args(["-e", CONNECT, &path]).uid(uid).output()?;
        Ok(String::from_utf8(output.stdout)?)
    };
    assert!(as_user(0)?.starts_with(r#"{"version":1"#));
    assert_eq!(as_user(NOBODY)?, "Permission denied");
    let script = format!("perl -e '{CONNECT}' {path}");
    assert_eq!(guest.exec(script)?.stdout, "No such file or directory");
    // Nor has it inherited a descriptor of the socket.
    let listed = std::fs::read_to_string("/proc/net/unix")?;
    let inodes = listed.lines().filter(|line| line.ends_with(&path));
    let inodes = Vec::from_iter(inodes.filter_map(|line| line.split_whitespace().nth(6)));
    let held = String::from_utf8(guest.exec("readlink /proc/*/fd/*")?.stdout.to_vec())?;
    assert!(inodes.len() > 1 && held.contains("pipe:"));
    assert!(!inodes.iter().any(|inode| held.contains(&format!("[{inode}]"))), "{held}");
    assert!(run.wait()?.success());
    Ok(())
}

#[rstest]
#[case::go("go", &["go", "test", "-count=1", "-v", "."], "--- PASS")]
#[case::node("node", &["node", "--test", "--test-reporter=tap"], "# pass 1")]
#[ignore = "needs Go and Node"]
fn the_example_passes(
    #[case] folder: &str,
    #[case] words: &[&str],
    #[case] proof: &str,
) -> Result<()> {
    let binary = wiredouble();
    let programs = Path::new(binary.get_program()).parent().context("no folder")?;
    let mut test = Command::new(words[0]);
    test.args(&words[1..]).current_dir(format!("../conformance/examples/{folder}"));
    let path = format!("{}:{}", programs.display(), std::env::var("PATH")?);
    let output = test.env("PATH", path).output()?;
    let said = String::from_utf8([output.stdout, output.stderr].concat())?;
    assert!(output.status.success() && said.contains(proof), "{said}");
    Ok(())
}
