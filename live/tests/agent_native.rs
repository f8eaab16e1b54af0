//! The native guest's sandbox, and the agent over real vsock inside a virtual machine.
#![cfg(feature = "agent")]

use std::process::Command;

use wiredouble::agent::wire::Syscall;
use wiredouble::agent::{Client, Errno};
use wiredouble_live::wiredouble;

#[test]
#[ignore = "needs root and bubblewrap"]
fn the_guest_sees_nothing_of_the_host_but_its_programs() {
    let on_host = tempfile::NamedTempFile::new().unwrap();
    let agent = wiredouble_live::agent::native().unwrap();
    let mut client = Client::connect(agent.endpoint()).unwrap();
    let mut output = |command: &str| client.exec(command).unwrap().stdout;

    assert_eq!(output("ls -A /tmp /root"), "/root:\n\n/tmp:\n");
    assert_eq!(output(&format!("test -e {} || echo hidden", on_host.path().display())), "hidden\n");
    assert_eq!(output("for d in / /usr /etc /proc/sys; do test -w $d || printf r; done"), "rrrr");
    assert_eq!(
        output("tail -n +3 /proc/net/dev | cut -d: -f1 | grep -x ' *\\(lo\\|e.*\\)'"),
        "    lo\n"
    );
    assert_eq!(output("echo $PPID"), "2\n");
    // Only makes the socket, and would neither bind nor connect it.
    let vsock = Syscall::new(41).arg(40).arg(1).arg(0);
    assert_eq!(client.syscall(vsock).unwrap().result(), Err(Errno(97)));
}

#[test]
#[ignore = "needs the binary"]
fn the_guest_refuses_tcp_and_a_missing_sandbox() {
    let refusal = |command: &mut Command| {
        let output = command.output().unwrap();
        assert_eq!(output.status.code(), Some(2));
        String::from_utf8(output.stderr).unwrap()
    };
    let serve = ["serve", "agent", "--guest", "native"];
    assert!(
        refusal(wiredouble().args(serve).args(["--listen", "tcp://127.0.0.1:0"]))
            .contains("never listens on TCP")
    );
    assert!(
        refusal(wiredouble().args(serve).env("PATH", "/nonexistent")).contains("needs bubblewrap")
    );
}

#[test]
#[ignore = "needs QEMU and a kernel"]
fn the_vectors_pass_over_real_vsock_on_both_guests() {
    let script = concat!(env!("CARGO_MANIFEST_DIR"), "/vm/boot");
    let output = Command::new("bash").arg(script).arg(wiredouble().get_program()).output().unwrap();
    let console = String::from_utf8_lossy(&output.stdout) + String::from_utf8_lossy(&output.stderr);
    println!("{console}");
    for run in ["in-process", "simulated on vsock://1:5123", "native on vsock://1:5123"] {
        assert!(console.contains(&format!("RESULT {run}: 0")), "{run} failed");
    }
}
