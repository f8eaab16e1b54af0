//! Where the simulated guest ends, and the corners of its shell.

#![cfg(feature = "agent")]

use rstest::rstest;
use wiredouble::agent::Agent;

/// The status, standard output, and how many unsupported entries the journal has.
fn run(agent: &Agent, script: &str) -> (i32, String, usize) {
    let output = agent.client().unwrap().exec(script).unwrap();
    let stdout = String::from_utf8(output.stdout.to_vec()).unwrap();
    (output.exit_code, stdout, agent.journal().unsupported().count())
}

#[rstest]
fn a_look_at_what_a_real_guest_has_is_journalled_though_the_script_goes_on(
    #[values(
        "test -e /proc/self/status",
        "cat /sys/class/net/eth0/address",
        "cd /dev; test -c tty",
        "ln -s /proc/mounts /tmp/mtab; cat /tmp/mtab",
        "echo up > /dev/kmsg",
        "ls /dev",
        "command -v awk",
        "type ip",
        "which curl",
        "hash tar",
        "test -x /sbin/modprobe",
        "head -c 4 /bin/sh",
        "truncate -s 1K /tmp/sparse",
        "mkdir /usr/share2",
        "chmod 700 /usr/bin"
    )]
    look: &str,
) {
    let (status, _, unsupported) = run(&Agent::start().unwrap(), &format!("({look}) 2>&1; true"));
    assert!(status == 0 && unsupported > 0);
}

#[test]
fn a_file_message_is_a_look_too() {
    let agent = Agent::start().unwrap();
    agent.client().unwrap().read_file("/proc/cpuinfo").unwrap_err();
    assert_eq!(agent.journal().unsupported().count(), 1);
}

#[test]
fn what_is_seeded_or_missing_everywhere_is_not_journalled() {
    let agent = Agent::start().unwrap();
    agent.write_file("/proc/sys/kernel/osrelease", "6.1\n").unwrap();
    let script = "cat /proc/sys/kernel/osrelease; ls /proc/sys; command -v frobnicate; \
        test -x /sbin/cat; test -e /dev/shm/lock";
    assert_eq!(run(&agent, script), (1, "6.1\nkernel\n".into(), 0));
}

/// The answers are those of dash 0.5.12.
#[rstest]
#[case("set -e; while read l; do :; done </nope; echo on", 2, "")]
#[case("command . ./nope; echo on $?", 0, "on 2\n")]
#[case("command eval 'if'; echo on $?", 0, "on 2\n")]
#[case("readonly v=1; echo x | { read v; echo on $?; }", 0, "on 2\n")]
#[case("command exec 3</etc/hostname; cat <&3", 0, "guest\n")]
#[case("exec cd / 2>/dev/shm/log", 127, "")]
#[case("sh -o errexit -c 'false; echo on'", 1, "")]
#[case("set -a -e -u; echo $-", 0, "uae\n")]
#[case("set -- -a; getopts a o; set -- -b; getopts b o; echo $o", 0, "b\n")]
#[case("cat <<E\n${v?}\nE\necho $?", 0, "2\n")]
#[case("cd /tmp; touch p; chmod +x p; ./p >p; echo $?", 0, "126\n")]
#[case("hash nope; echo $?", 0, "1\n")]
#[case("echo dir=~ ~root ~nosuch; v=~:~/b; echo $v", 0, "dir=~ /root ~nosuch\n/root:/root/b\n")]
#[case("trap 'false; exit' EXIT; true", 0, "")]
#[case("printf '%x|%.0d|%#.3o' 0xffffffff81000000 0 8", 0, "ffffffff81000000||010")]
#[case("echo x >/dev/fd/1; echo y | cat /dev/fd/0", 0, "x\ny\n")]
#[case("exec 2>&1\n{ :\n} <nope", 2, "sh: 2: cannot open nope: No such file\n")]
#[case("exec 2>&1; v=10\necho >&$v\n", 2, "sh: 3: Syntax error: Bad fd number\n")]
#[case("trap '(:; exit) && echo on' EXIT; false", 1, "")]
#[case("(trap 'echo caught' INT; kill -INT $(sh -c 'echo $PPID')) & wait $!", 0, "")]
#[case("(sleep 1; echo on) & kill $!; wait; sleep 0.01", 0, "")]
#[case("true | sh -c 'echo $$ >/tmp/p' & wait; test $! = $(cat /tmp/p)", 0, "")]
#[case("v=\"a''\"; set | grep ^v=", 0, "v='a'\"''\"\n")]
#[case("echo abcde >/tmp/f; { head -c -3; echo; cat; } </tmp/f", 0, "abc\nde\n")]
fn the_shell_answers_as_dash(#[case] script: &str, #[case] status: i32, #[case] stdout: &str) {
    let (ours, printed, _) = run(&Agent::start().unwrap(), script);
    assert_eq!((ours, &*printed), (status, stdout));
}

#[rstest]
#[case("echo a & echo b", true)]
#[case("echo a & echo b & wait", true)]
#[case("touch /tmp/f & x=$(ls /tmp)", true)]
#[case("sleep 9 & sleep 0.01; kill $!; wait $!", true)]
#[case("echo a; echo b & wait $!; echo c", false)]
#[case("echo a & sleep 0.01; echo b", false)]
#[case("sleep 0.01 & sleep 0.02 & wait", false)]
#[case("echo a > /tmp/f; cat /tmp/f | tee -a /tmp/f", true)]
#[case("echo a > /tmp/f; sort /tmp/f | (cat > /tmp/f)", true)]
#[case("echo a > /tmp/f; cat /tmp/f | cmp - /tmp/f", false)]
#[case("echo a | tee /tmp/f; cat /tmp/f | wc", false)]
#[case("echo a 2> /dev/null | { cat > /tmp/f; cat /tmp/f; } 2> /dev/null", false)]
fn a_race_between_processes_is_an_assumption(#[case] script: &str, #[case] races: bool) {
    let agent = Agent::builder().strict().start().unwrap();
    agent.client().unwrap().exec(script).unwrap();
    assert_eq!(agent.journal().assumptions().any(|what| what.contains("they race")), races);
}
