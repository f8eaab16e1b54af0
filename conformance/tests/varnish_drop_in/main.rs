//! `wiredouble varnishd`, as a script would call it.
#![cfg(feature = "varnish")]

mod supervised;

use std::fs;
use std::path::Path;
use std::process::{Command, Output};
use std::time::{Duration, Instant};

use rstest::rstest;
use rustix::process::{Pid, Signal, kill_process};
use tempfile::{TempDir, tempdir};
use wiredouble::varnish::Client;

const VCL: &str = "vcl 4.1; backend origin none;";

fn varnishd(folder: &Path, flags: &str, input: &str) -> Output {
    fs::write(folder.join("stdin"), input).unwrap();
    let mut command = Command::new(env!("CARGO_BIN_EXE_wiredouble"));
    command.arg("varnishd").arg("-n").arg(folder.join("work")).env_remove("WIREDOUBLE_PROFILE");
    command.args(flags.split(' ').map(|word| word.replace("DIR", &folder.to_string_lossy())));
    command.stdin(fs::File::open(folder.join("stdin")).unwrap()).output().unwrap()
}

fn text(bytes: &[u8]) -> String {
    String::from_utf8_lossy(bytes).into()
}

/// A drop-in in the background, which is ended on drop.
struct Background(TempDir);

impl Background {
    fn published(&self, flag: &str) -> String {
        let manager = self.0.path().join("work/_.vsm_mgt");
        let index = fs::read_to_string(manager.join("_.index")).unwrap();
        let line = index.lines().find(|line| line.ends_with(flag)).unwrap();
        let value = fs::read_to_string(manager.join(line.split(' ').nth(1).unwrap())).unwrap();
        value.trim_end_matches(['\0', '\n']).into()
    }

    fn end(&self) {
        let file = self.0.path().join("work/_.pid");
        let Ok(pid) = fs::read_to_string(&file) else { return };
        kill_process(Pid::from_raw(pid.parse().unwrap()).unwrap(), Signal::TERM).unwrap();
        let start = Instant::now();
        while file.exists() && start.elapsed() < Duration::from_secs(30) {
            std::thread::sleep(Duration::from_millis(10));
        }
    }
}

impl Drop for Background {
    fn drop(&mut self) {
        self.end();
    }
}

#[test]
fn it_goes_into_the_background_ready_and_tidies_up() {
    let daemon = Background(tempdir().unwrap());
    let folder = daemon.0.path();
    fs::write(folder.join("a.vcl"), VCL).unwrap();
    fs::write(folder.join("script"), "-wrong\nvcl.label live boot0\nvcl.use live\n").unwrap();
    let flags = "-f DIR/a.vcl -f DIR/a.vcl -I DIR/script -P DIR/pid -s malloc,1G -a web=DIR/http,PROXY -t 9";
    let started = varnishd(folder, flags, "");
    assert!(started.status.success() && text(&started.stderr).contains("> vcl.use live\n200 "));

    let endpoint = format!("tcp://{}", daemon.published("-T").replace(' ', ":")).parse().unwrap();
    let mut client =
        Client::connect(&endpoint, &fs::read(daemon.published("-S")).unwrap()).unwrap();
    assert!(client.run(["vcl.list"]).unwrap().contains("active      label   warm   0   live"));
    assert!(
        client.run(["pid"]).unwrap().contains(&fs::read_to_string(folder.join("pid")).unwrap())
    );
    let listening = format!("web {}/http -\n", folder.display());
    assert_eq!(client.run(["debug.listen_address"]).unwrap(), listening);
    assert!(client.run(["vcl.list"]).unwrap().contains(" boot1"));
    assert!(client.run(["param.show", "changed"]).unwrap().contains("9.000"));

    let second = varnishd(folder, "-b none", "");
    assert!(second.status.code() == Some(255) && text(&second.stderr).contains("already running"));
    assert!(folder.join("work/_.vsm_child/_.index").exists());
    daemon.end();
    assert!(!folder.join("pid").exists());
    assert_eq!(fs::read_dir(folder.join("work")).unwrap().count(), 0);
}

#[test]
fn it_tells_its_version() {
    let mut command = Command::new(env!("CARGO_BIN_EXE_wiredouble"));
    let output =
        command.args(["varnishd", "-V"]).env_remove("WIREDOUBLE_PROFILE").output().unwrap();
    assert!(output.status.success() && text(&output.stderr).contains("(varnish-7.7.0 revision "));
}

#[rstest]
#[case("status\n", "200 22      \nChild in state stopped\n")]
#[case("start\nstatus\nquit\nstatus\n", "running\n500 22      \nClosing CLI connection\n")]
fn debug_mode_talks_on_stdio(#[case] input: &str, #[case] end: &str) {
    let output = varnishd(tempdir().unwrap().path(), "-d -b 127.0.0.1:8080", input);
    assert!(output.status.success() && text(&output.stdout).ends_with(end), "{output:?}");
}

#[rstest]
#[case("-V", 2, "-V must be the first argument")]
#[case("-C -b none", 0, "no fault")]
#[case("-C -f DIR/stdin", 2, "Line 1 Pos 1")]
#[case("-F", 2, "Neither -b nor -f given")]
#[case("-d -F", 2, "Only one of -d or -F")]
#[case("-d -Z", 2, "invalid option -- 'Z'")]
#[case("-d -p default_ttl", 2, "-p lacks '='")]
#[case("-d -p wd=1", 2, "Unknown parameter \"wd\"")]
#[case("-d -l 1k", 2, "Must be at least 1M")]
#[case("-d -r default_ttl -t 1", 2, "is protected")]
#[case("-F -b none -s wd", 2, "said Error: Unknown stevedore method")]
#[case("-b none -s malloc,256", 2, "too small")]
#[case("-b none -s file,DIR/new.bin", 2, "(-sfile) no size specified")]
#[case("-d -s malloc,256", 0, "manager dies")]
#[case("-d -a DIR/a -a DIR/a,PROXY", 2, "have same address")]
#[case("-d -a DIR/a,user=wd-nobody", 2, "Unknown user wd-nobody in -a")]
#[case("-d -a DIR/none/a", 2, "/none/a: No such file or directory\n(-? gives usage)")]
#[case("-d -h critbit,1", 2, "takes no arguments")]
#[case("-d -P DIR/none/pid", 2, "Could not open pid-file")]
#[case("-d -E wd.so", 2, "is unsupported")]
#[case("-d wd", 2, "Too many arguments (wd...)")]
#[case("-d -j wd", 2, "Unknown jail method")]
#[case("-d -T 127.0.0.1:wd", 2, "Could not resolve -T argument")]
#[case("-b none -S DIR/none", 255, "Cannot open -S file")]
#[case("-b none -I DIR/stdin", 255, "-I file CLI command failed (101)")]
fn it_exits_with_a_reason(#[case] flags: &str, #[case] code: i32, #[case] reason: &str) {
    let daemon = Background(tempdir().unwrap());
    let output = varnishd(daemon.0.path(), flags, "wrong\n");
    assert!(
        output.status.code() == Some(code) && text(&output.stderr).contains(reason),
        "{output:?}"
    );
}
