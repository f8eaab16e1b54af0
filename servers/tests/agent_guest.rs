//! The simulated guest from a test's side: its isolation, limits, clock and handlers.
#![cfg(feature = "agent")]

use std::time::Duration;

use rstest::{fixture, rstest};
use wiredouble::Endpoint;
use wiredouble::agent::wire::{
    IoctlBuf, MAX_PAYLOAD, Output, Pointee, Pointer, Syscall, WorkerKind,
};
use wiredouble::agent::{Agent, Client, ClientError, Errno, sysno, vsock_loopback};

struct Guest {
    client: Client,
    agent: Agent,
}

#[fixture]
fn guest() -> Guest {
    let agent = Agent::builder().frozen().start().unwrap();
    Guest { client: Client::connect(agent.endpoint()).unwrap(), agent }
}

fn refusal(outcome: Result<impl std::fmt::Debug, ClientError>) -> String {
    match outcome {
        Err(ClientError::Refused(text)) => String::from_utf8_lossy(&text).into(),
        other => panic!("expected ERROR, got {:.200}", format!("{other:?}")),
    }
}

#[rstest]
fn removing_everything_and_climbing_out_touch_nothing_of_the_host(mut guest: Guest) {
    let folder = tempfile::tempdir().unwrap();
    let (kept, absent) = (folder.path().join("kept"), folder.path().join("absent"));
    std::fs::write(&kept, "host").unwrap();
    let climbing = format!("../../../../..{}", absent.display());

    assert!(refusal(guest.client.read_file(kept.to_str().unwrap())).contains("No such file"));
    guest.client.exec(format!("mkdir -p {}", folder.path().display())).unwrap();
    guest.client.write_file(&climbing, "guest").unwrap();
    assert_eq!(guest.agent.read_file(absent.to_str().unwrap()).unwrap(), b"guest");
    assert_eq!(guest.client.exec("rm -rf /").unwrap().exit_code, 1);
    guest.client.exec("rm -rf --no-preserve-root /").unwrap();

    // Only the mounts are left.
    assert_eq!(guest.agent.read_dir("/").unwrap(), ["dev", "run", "tmp", "usr"]);
    assert_eq!(guest.client.exec("ls").unwrap().exit_code, 127);
    assert_eq!(std::fs::read(kept).unwrap(), b"host");
    assert!(!absent.exists());
}

#[rstest]
fn kill_and_reboot_reach_nothing_of_the_host(mut guest: Guest) {
    let mut bystander = std::process::Command::new("sleep").arg("60").spawn().unwrap();
    let kill = Syscall::new(sysno::KILL).arg(bystander.id().into()).arg(9);
    assert_eq!(guest.client.syscall(kill).unwrap().result(), Err(Errno::ESRCH));
    assert_eq!(guest.client.exec(format!("kill -9 {}", bystander.id())).unwrap().exit_code, 1);
    assert_eq!(guest.client.exec("kill -9 $PPID; echo $PPID").unwrap(), Output::success("2\n"));
    assert!(guest.agent.journal().to_string().contains("a signal to end its agent"));
    // Its magic numbers are left out, so that a real kernel would say EINVAL or EPERM.
    assert_eq!(guest.client.syscall(Syscall::new(169)).unwrap().result(), Err(Errno::ENOSYS));
    assert_eq!(bystander.try_wait().unwrap(), None);
    bystander.kill().and_then(|()| bystander.wait()).unwrap();
    assert!(guest.agent.journal().to_string().contains("the simulated guest has no syscall 169"));
}

#[rstest]
fn the_largest_file_goes_both_ways(mut guest: Guest) {
    let data = vec![7; MAX_PAYLOAD - 4 - "/tmp/f".len()];
    guest.client.write_file("/tmp/f", &data).unwrap();
    guest.client.exec("printf 0123456789 >> /tmp/f").unwrap();
    assert_eq!(guest.client.read_file("/tmp/f").unwrap().len(), MAX_PAYLOAD);
    guest.client.exec("printf x >> /tmp/f").unwrap();
    assert!(refusal(guest.client.read_file("/tmp/f")).contains("too large"));
}

#[rstest]
#[case::recursion("f() { f; }; f", "levels of nested commands")]
#[case::recursion_by_eval("x='eval \"$x\"'; eval \"$x\"", "levels of nested commands")]
#[case::recursion_by_exec("echo 'exec sh /tmp/s' > /tmp/s; sh /tmp/s", "levels of nested commands")]
#[case::fork_bomb("f() { f | f; }; f", "room for another process")]
#[case::doubling("x=a; while :; do x=$x$x; done", "bytes of memory")]
#[case::endless_input("cat /dev/zero > /dev/null", "steps for one command")]
#[case::endless_output("yes", "output is over the limit")]
#[case::subshells(&"(".repeat(1000), "levels of nesting")]
#[case::substitutions(&"$(".repeat(1000), "levels of nesting")]
#[case::arithmetic(&format!("echo $(({}1{}))", "(".repeat(1000), ")".repeat(1000)), "nested arithmetic")]
#[case::unknown_option("ls --color", "has no `ls --color`")]
fn what_is_beyond_the_guest_is_an_error_and_the_guest_goes_on(
    mut guest: Guest,
    #[case] command: &str,
    #[case] reason: &str,
) {
    let said = refusal(guest.client.exec(command));
    assert!(said.contains(reason), "{said}");
    assert_eq!(guest.client.exec("echo ok | cat").unwrap(), Output::success("ok\n"));
}

#[rstest]
fn the_deepest_nesting_at_the_deepest_call_fits_the_stack(mut guest: Guest) {
    let nested = format!(
        "{}echo {}ok{}{}",
        "{ ".repeat(15),
        "${u:-".repeat(15),
        "}".repeat(15),
        "; }".repeat(15)
    );
    let script = format!("f() {{ [ $1 = 0 ] && eval '{nested}' || f $(($1-1)); }}; f 54");
    assert_eq!(guest.client.exec(script).unwrap(), Output::success("ok\n"));
}

#[test]
fn a_full_disk_is_enospc_until_something_is_removed() {
    let agent = Agent::builder().quota(10_000).start().unwrap();
    let mut client = Client::connect(agent.endpoint()).unwrap();
    let filled = client.exec("cat /dev/zero > /tmp/a").unwrap();
    assert_eq!(filled, Output::failure(1, "cat: write error: No space left on device\n"));
    assert!(refusal(client.write_file("/tmp/b", "x")).contains("No space left"));
    client.exec("rm /tmp/a").unwrap();
    client.write_file("/tmp/b", [0; 9000]).unwrap();
}

#[rstest]
fn jobs_run_on_the_emulators_clock(mut guest: Guest) {
    let job = guest.client.start_job("for i in 1 2; do sleep 1h; date +%H; done").unwrap();
    guest.agent.advance(Duration::from_secs(7199));
    assert_eq!(guest.client.wait_job(job, 0).unwrap(), None);
    guest.agent.advance(Duration::from_secs(1));
    assert_eq!(guest.client.wait_job(job, 0).unwrap(), Some(Output::success("01\n02\n")));
}

#[rstest]
fn jobs_and_workers_have_limits(mut guest: Guest) {
    let jobs: Vec<_> = (0..64).map(|_| guest.client.start_job("sleep 9").unwrap()).collect();
    assert!(refusal(guest.client.start_job("true")).contains("64 jobs"));
    guest.client.kill_job(jobs[0]).unwrap();
    guest.client.start_job("true").unwrap();
    let _workers: Vec<_> =
        (0..64).map(|_| guest.client.spawn_worker(WorkerKind::Fork).unwrap()).collect();
    assert!(refusal(guest.client.start_worker(WorkerKind::Thread)).contains("64 workers"));
}

#[rstest]
fn an_ioctl_handler_follows_pointers_and_a_wild_one_is_efault(mut guest: Guest) {
    let command = 0xc010_ee01;
    let reverse = |call: &mut wiredouble::agent::Call<'_>| {
        let (from, to) = (call.read_i64(call.arg(2))?, call.read_i64(call.arg(2) + 8)?);
        let reversed: Vec<u8> = call.read(from, 3)?.iter().rev().copied().collect();
        call.write(to, &reversed).map(|()| 3)
    };
    guest.agent.on_ioctl(command, reverse).unwrap();
    let pointers = [(0, Pointee::Input("abc".into())), (8, Pointee::Output(3))];
    let pointers = pointers.map(|(offset, to)| Pointer { buffer: 0, offset, to }).into();
    let call = IoctlBuf { fd: 0, command: command.into(), data: vec![0; 16].into(), pointers };
    let only_writing = IoctlBuf { command: 0x4010_ee01, ..call.clone() };
    let buffers = guest.client.ioctl_buf(call).unwrap().buffers;
    assert_eq!((buffers[0].len(), &buffers[1][..]), (16, &b"cba"[..]));
    guest.agent.on_ioctl(0x4010_ee01, reverse).unwrap();
    assert_eq!(guest.client.ioctl_buf(only_writing).unwrap().buffers, ["", "cba"]);
    assert_eq!(
        guest.client.ioctl(0, command.into(), [1; 16]).unwrap().result(),
        Err(Errno::EFAULT)
    );
}

#[rstest]
fn a_restart_loses_files_and_keeps_scripts(mut guest: Guest) {
    guest.agent.script("modprobe", Output::failure(1, "no\n")).unwrap();
    guest.client.write_file("/tmp/f", "x").unwrap();
    guest.agent.restart().unwrap();
    let mut client = Client::connect(guest.agent.endpoint()).unwrap();
    assert_eq!(client.exec("ls /tmp; modprobe x").unwrap(), Output::failure(1, "no\n"));
}

#[rstest]
fn the_default_address_is_vsock_only_where_the_kernel_has_loopback(guest: Guest) {
    match guest.agent.endpoint() {
        Endpoint::Vsock { cid: 1, .. } => assert!(vsock_loopback(0).is_ok()),
        other => assert!(vsock_loopback(0).is_err() && other.path().is_some(), "{other}"),
    }
}

#[test]
fn a_hybrid_socket_wants_connect_and_reaches_workers() {
    use std::io::{Read, Write};

    let folder = tempfile::tempdir().unwrap();
    let path = folder.path().join("v.sock");
    let endpoint = format!("hybrid-vsock://{}:5123", path.display()).parse().unwrap();
    let agent = Agent::builder().listen(endpoint).start().unwrap();
    let greeting = |request: &str| {
        let mut socket = std::os::unix::net::UnixStream::connect(&path).unwrap();
        socket.write_all(request.as_bytes()).unwrap();
        socket.shutdown(std::net::Shutdown::Write).unwrap();
        let mut greeting = Vec::new();
        socket.read_to_end(&mut greeting).map(|_| greeting).unwrap()
    };
    let accepted = greeting("CONNECT 5123\n");
    assert!(accepted.starts_with(b"OK ") && accepted.ends_with(b"\n\x80\0\0\0\0"), "{accepted:?}");
    assert_eq!(greeting("CONNECT 9\n"), b"");

    let mut client = Client::connect(agent.endpoint()).unwrap();
    let mut worker = client.spawn_worker(WorkerKind::Fork).unwrap();
    assert_eq!(worker.exec("echo a").unwrap().stdout, "a\n");
}
