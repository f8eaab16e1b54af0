//! The native guest's sandbox, and the agent over real vsock inside a virtual machine.
#![cfg(feature = "agent")]

use std::io::{BufRead, BufReader};
use std::os::unix::process::CommandExt;
use std::path::Path;
use std::process::{Child, Command, Stdio};

use wiredouble::agent::wire::Syscall;
use wiredouble::agent::{Agent, Client, Errno, sysno};
use wiredouble_live::wiredouble;

/// Prints those that are not.
const HOST_FILES_ARE_READ_ONLY: &str = "for f in /usr /bin/ /lib/ /etc/alternatives \
    /etc/ld.so.cache /proc/sys /dev/.sandbox /dev/.sandbox/agent; do test -w $f && echo $f; done";

#[test]
#[ignore = "needs root and bubblewrap"]
fn the_guest_sees_nothing_of_the_host_but_its_programs() {
    let on_host = tempfile::NamedTempFile::new().unwrap();
    let agent = wiredouble_live::agent::native().unwrap();
    let mut client = Client::connect(agent.endpoint()).unwrap();
    let mut output = |command: &str| client.exec(command).unwrap().stdout;

    assert_eq!(output("ls -A /tmp /root"), "/root:\n\n/tmp:\n");
    assert_eq!(output(&format!("test -e {} || echo hidden", on_host.path().display())), "hidden\n");
    assert_eq!(output(HOST_FILES_ARE_READ_ONLY), "");
    assert_eq!(
        output("tail -n +3 /proc/net/dev | cut -d: -f1 | grep -x ' *\\(lo\\|e.*\\)'"),
        "    lo\n"
    );
    assert_eq!(output("echo $PPID"), "2\n");
    // Only makes the socket, and would neither bind nor connect it.
    let vsock = Syscall::new(41).arg(40).arg(1).arg(0);
    assert_eq!(client.syscall(vsock).unwrap().result(), Err(Errno(97)));
    assert_bounded(&mut client);
}

/// Reads the limits, and fills none of them.
fn assert_bounded(client: &mut Client) {
    let mut output = |command: &str| client.exec(command).unwrap().stdout;
    let sizes =
        "for d in / /dev /dev/shm /run /tmp; do echo $(($(stat -fc '%b*%S' $d) >> 20)); done";
    assert_eq!(output(sizes), "256\n".repeat(5));
    assert_eq!(output("cut -d: -f3 /proc/self/cgroup | sort -u"), "/\n");
    assert_eq!(output("ulimit -Hd"), "1048576\n");
    assert_eq!(output("exec 3<>/dev/ptmx && ls /dev/pts/"), "0\nptmx\n");
}

/// What a client sees of the folders, the mounts and the agent's process.
fn survey(client: &mut Client) -> Vec<String> {
    const PLACES: [&str; 10] =
        ["/", "/dev", "/dev/shm", "/etc", "/home", "/mnt", "/root", "/run", "/tmp", "/var/tmp"];
    client.write_file("/etc/motd", "hello\n").unwrap();
    let mut seen = Vec::new();
    for script in [
        "tr a-z A-Z < /etc/motd; echo $PPID",
        "ls -A / /home /mnt /root /run /tmp /var /dev/shm | grep -vx proc",
        &format!("stat -c '%n %F %a %u:%g' {} /bin /var /var/log /etc/passwd", PLACES.join(" ")),
        "echo u:x:7:7::/:/bin/sh >> /etc/passwd; cat /etc/passwd /etc/group /etc/hostname",
        "rmdir /run /dev/shm /mnt 2>&1; mkdir /mnt; touch /tmp/f; ln /tmp/f /run/f; echo $?",
        "cd /tmp; mkdir d; echo a > d/a; ln d/a b; mv d /etc; echo b >> b; cat /etc/d/a; \
         ln /etc/d/a /root/a; stat -c %h b /root/a",
    ] {
        seen.push(format!("{script}: {:?}", client.exec(script).unwrap().stdout));
    }
    for (from, to) in PLACES.iter().flat_map(|from| PLACES.map(|to| (from, to))) {
        let (from, to) = (format!("{from}/old"), format!("{to}/new"));
        client.write_file(&from, "").unwrap();
        let calls =
            [sysno::LINK, sysno::RENAME].map(|call| Syscall::new(call).path(&from).path(&to));
        for call in calls.into_iter().chain([Syscall::new(sysno::UNLINK).path(&to)]) {
            let number = call.number;
            seen.push(format!("{number} {from} {to}: {}", client.syscall(call).unwrap().value));
        }
    }
    for call in [sysno::GETPID, sysno::GETPPID] {
        seen.push(format!("{call}: {}", client.syscall(Syscall::new(call)).unwrap().value));
    }
    seen
}

fn assert_same_world_as_simulated(native: &mut Client) {
    let simulated = Agent::start().unwrap();
    let ours = survey(&mut Client::connect(simulated.endpoint()).unwrap());
    assert!(ours.contains(&format!("{} /tmp/old /run/new: -18", sysno::LINK)));
    for (real, ours) in survey(native).iter().zip(&ours) {
        assert_eq!(real, ours);
    }
}

#[test]
#[ignore = "needs root and bubblewrap"]
fn both_guests_are_the_same_world() {
    let agent = wiredouble_live::agent::native().unwrap();
    assert_same_world_as_simulated(&mut Client::connect(agent.endpoint()).unwrap());
}

/// Copies in another process, so that no other test's child inherits the file open for writing.
fn install(program: impl AsRef<Path>, to: &Path) {
    assert!(Command::new("install").arg(program.as_ref()).arg(to).status().unwrap().success());
}

struct Serving(Child);

impl Drop for Serving {
    fn drop(&mut self) {
        let _ = self.0.kill().and_then(|()| self.0.wait());
    }
}

#[test]
#[ignore = "needs root, bubblewrap and user namespaces"]
fn another_user_gets_the_same_world_with_a_bound_on_processes() {
    const NOBODY: u32 = 65534;
    let folder = tempfile::tempdir().unwrap();
    std::os::unix::fs::chown(&folder, Some(NOBODY), Some(NOBODY)).unwrap();
    let program = folder.path().join("wiredouble");
    install(wiredouble().get_program(), &program);
    let mut serve = Command::new(program);
    serve.args(["serve", "agent", "--guest", "native", "--listen"]);
    serve.arg(format!("unix://{}/agent", folder.path().display()));
    serve.uid(NOBODY).gid(NOBODY).current_dir(&folder).stdout(Stdio::piped());
    let mut serving = Serving(serve.spawn().unwrap());
    let mut uri = String::new();
    BufReader::new(serving.0.stdout.as_mut().unwrap()).read_line(&mut uri).unwrap();
    let mut client = Client::connect(&uri.trim().parse::<wiredouble::Endpoint>().unwrap()).unwrap();

    assert_eq!(client.exec("id -u; ulimit -Hp").unwrap().stdout, "0\n512\n");
    assert_eq!(client.exec(HOST_FILES_ARE_READ_ONLY).unwrap().stdout, "");
    assert_bounded(&mut client);
    assert_same_world_as_simulated(&mut client);
}

#[test]
#[ignore = "needs the binary"]
fn the_refusal_of_a_setuid_bubblewrap_is_explained() {
    // A stand-in with the words of bubblewrap 0.8, so that the test makes no setuid file.
    let script = "#!/bin/sh\necho 'bwrap: The --size option is not permitted in setuid mode' >&2\n";
    let folder = tempfile::tempdir().unwrap();
    std::fs::write(folder.path().join("script"), script).unwrap();
    install(folder.path().join("script"), &folder.path().join("bwrap"));
    let mut serve = wiredouble();
    serve.args(["serve", "agent", "--guest", "native", "--listen"]).env("PATH", folder.path());
    let output = serve.arg(format!("unix://{}/agent", folder.path().display())).output().unwrap();
    assert_eq!(output.status.code(), Some(2));
    assert!(String::from_utf8_lossy(&output.stderr).contains("a bwrap that is not setuid"));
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
