//! The state is read with varnishadm, so that it owes nothing to the runner's own code.

use std::fs::{self, File, Permissions};
use std::io::{Read, Write};
use std::os::unix::fs::PermissionsExt;
use std::os::unix::net::UnixStream;
use std::path::{Path, PathBuf};
use std::process::{Child, Command, Stdio};
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};
use std::time::{Duration, Instant};

use rstest::rstest;
use rustix::process::{Pid, Signal, kill_process};
use tempfile::TempDir;
use wiredouble_live::varnish::{folder, root};
use wiredouble_live::wiredouble;

use super::{assert_same, passes};

const BASE: &str = "-F -j none -a 127.0.0.1:6081 -T 127.0.0.1:6082 -S ETC/secret";
const STOCK: &str = "-b 127.0.0.1:8080";

/// Each parameter that a vector sets or depends on, and sets of switches both ways.
const TUNED: &str = "default_ttl=7.5 default_grace=1 default_keep=2 acceptor_sleep_max=1 \
    acceptor_sleep_decay=0.5 pipe_timeout=0 http_range_support=off max_esi_depth=2 max_restarts=9 \
    gzip_level=1 gzip_memlevel=3 fetch_chunksize=20k workspace_thread=4k pool_req=3,9,4 \
    pool_sess=0,7,1.5 feature=+http2,-validate_headers,+esi_ignore_https vsl_mask=+Hash,-Link \
    debug=+syncvsl,+workspace experimental=+drop_pools listen_depth=99 cli_limit=1m \
    thread_pool_min=50 thread_pool_max=80 thread_pool_reserve=9 vsl_buffer=32k vsl_reclen=4084 \
    vcl_path=ETC:/tmp auto_restart=off ban_dups=off vcl_cooldown=5";

/// Those that change what the compiler says.
const TUNED_COMPILER: &str =
    "vcc_err_unref=off vcc_allow_inline_c=on vcc_unsafe_path=off cc_warnings=-w";

/// The name of Debian's package, which its unit and its folder in `/etc` have too.
fn package(profile: &str) -> &'static str {
    if profile == "9.0" { "vinyl-cache" } else { "varnish" }
}

fn with_etc(text: &str, profile: &str) -> String {
    text.replace("ETC", &format!("/etc/{}", package(profile)))
}

/// A varnishd in a network namespace of its own, where it may take its usual ports.
struct Varnishd {
    profile: &'static str,
    process: Child,
    /// Its folder, as its programs see it.
    inside: PathBuf,
    folder: TempDir,
}

impl Varnishd {
    /// In `flags`, `FOLDER` stands for its folder, and `ETC` for that of its package.
    fn start(profile: &'static str, flags: &str) -> Self {
        let (folder, inside) = folder(profile).unwrap();
        fs::set_permissions(&folder, Permissions::from_mode(0o755)).unwrap();
        let mut command = Command::new("unshare");
        command.args(["--net", "sh", "-c", r#"ip link set lo up && exec chroot "$@""#, "sh"]);
        command.arg(root(profile)).args(["varnishd", "-n"]).arg(inside.join("work"));
        let flags = with_etc(flags, profile).replace("FOLDER", inside.to_str().unwrap());
        command.args(flags.split_whitespace());
        let log = folder.path().join("log");
        command.stdin(Stdio::null()).stdout(Stdio::null()).stderr(File::create(&log).unwrap());
        let mut varnishd = Self { profile, process: command.spawn().unwrap(), inside, folder };
        let (start, said) = (Instant::now(), || fs::read_to_string(&log).unwrap());
        while !said().contains("said Child starts") {
            let is_alive = varnishd.process.try_wait().unwrap().is_none();
            assert!(is_alive && start.elapsed().as_secs() < 120, "{}", said());
            std::thread::sleep(Duration::from_millis(20));
        }
        varnishd
    }

    fn beside(&self, program: impl AsRef<Path>) -> Command {
        let mut command = Command::new("nsenter");
        command.args(["--net", "--target", &self.process.id().to_string()]).arg(program.as_ref());
        command
    }

    /// Whether varnishadm succeeded, and what it printed.
    fn ask(&self, line: &str) -> (bool, String) {
        let mut command = self.beside("chroot");
        command.arg(root(self.profile)).args(["varnishadm", "-t", "60", "-n"]);
        let output = command.arg(self.inside.join("work")).args(line.split(' ')).output().unwrap();
        (output.status.success(), String::from_utf8(output.stdout).unwrap())
    }

    fn tell(&self, lines: &[&str]) {
        for line in lines {
            let (has_succeeded, said) = self.ask(&with_etc(line, self.profile));
            assert!(has_succeeded, "{line}: {said}");
        }
    }

    fn state(&self) -> String {
        let listing = self.ask("param.show").1;
        let names = listing.lines().filter_map(|line| line.split(' ').next());
        assert!(names.count() > 15, "{listing}");
        // How many workers hold a VCL is not state.
        let vcls = self.ask("vcl.list").1;
        let vcls = vcls.split([' ', '\n']).filter(|word| word.parse::<u32>().is_err());
        let rest =
            ["param.show changed", "status", "pid", "panic.show"].map(|line| self.ask(line).1);
        [listing, vcls.filter(|word| !word.is_empty()).collect::<Vec<_>>().join(" "), rest.concat()]
            .join("\n")
    }

    fn check(&self, options: &str) -> usize {
        let mut check = self.beside(wiredouble().get_program());
        check.args(["check", "server", "varnish", "--connect", "tcp://127.0.0.1:6082"]);
        let secret = root(self.profile).join(format!("etc/{}/secret", package(self.profile)));
        check.args(["--timeout", "60", "--secret"]).arg(secret);
        passes(check.args(options.split_whitespace()))
    }

    /// Checks it with and without changes, and demands at least so many passes of each run.
    fn survives(&self, least: [usize; 2]) {
        let before = self.state();
        // The reading run comes last, to meet whatever the other has left unseen.
        for (options, least) in [("--allow-changes", least[1]), ("", least[0])] {
            let passed = self.check(options);
            assert_same(&before, &self.state());
            assert!(passed >= least, "only {passed} vectors passed with `{options}`");
        }
    }
}

impl Drop for Varnishd {
    fn drop(&mut self) {
        if let Ok(None) = self.process.try_wait() {
            let _ = kill_process(Pid::from_child(&self.process), Signal::TERM);
        }
        let _ = self.process.wait();
    }
}

fn with_parameters(settings: &str) -> String {
    let flags: String = settings.split_whitespace().map(|it| format!(" -p {it}")).collect();
    format!("{BASE} {STOCK}{flags}")
}

#[rstest]
#[case::stock("", &[], [110, 230])]
#[case::protected("-r vmod_path,cc_command,cc_warnings,debug,feature,default_ttl,thread_pool_max,cli_limit,vcc_err_unref", &[], [110, 220])]
#[case::labels("", &["vcl.label live boot", "vcl.label b boot"], [100, 130])]
#[case::active_label("", &["vcl.label live boot", "vcl.use live"], [100, 130])]
#[case::child_stopped("", &["stop"], [50, 80])]
#[case::names_like_ours("", &["vcl.load wd_a ETC/default.vcl", "vcl.load wd_shop ETC/default.vcl cold"], [110, 140])]
#[case::short_replies("-p cli_limit=2k -p max_vcl=3", &[], [100, 130])]
#[case::open_to_all("-S none -p max_vcl=3", &[], [90, 130])]
#[ignore = "needs root and varnishd"]
fn it_is_left_as_it_was(
    #[values("7.1", "7.7", "9.0")] profile: &'static str,
    #[case] flags: &str,
    #[case] commands: &[&str],
    #[case] least: [usize; 2],
) {
    // 9.0 does not protect an alias.
    let flags = flags.replace("err_unref", if profile == "9.0" { "feature" } else { "err_unref" });
    let varnishd = Varnishd::start(profile, &format!("{BASE} {STOCK} {flags}"));
    varnishd.tell(commands);
    varnishd.survives(least);
}

#[rstest]
#[case::all_but_the_compiler("", [110, 220])]
#[case::the_compiler_too(TUNED_COMPILER, [110, 130])]
#[ignore = "needs root and varnishd"]
fn tuned_parameters_are_put_back(
    #[values("7.1", "7.7", "9.0")] profile: &'static str,
    #[case] more: &str,
    #[case] least: [usize; 2],
) {
    let varnishd = Varnishd::start(profile, &with_parameters(&format!("{TUNED} {more}")));
    varnishd.tell(&["param.set h2_rxbuf_storage s0"]);
    varnishd.survives(least);
}

#[rstest]
#[ignore = "needs root and varnishd"]
fn debians_own_unit_line_is_left_as_it_was(#[values("7.1", "7.7", "9.0")] profile: &'static str) {
    let unit = root(profile).join(format!("lib/systemd/system/{}.service", package(profile)));
    let unit = fs::read_to_string(unit).unwrap().replace("\\\n", " ");
    let flags = unit.lines().find_map(|line| line.strip_prefix("ExecStart=")?.split_once(' '));
    let varnishd = Varnishd::start(profile, flags.unwrap().1);
    // Fresh it is, but not started as the recorded daemon was.
    assert!(varnishd.check("--assume fresh") >= 115);
    varnishd.survives([110, 230]);
}

#[rstest]
#[ignore = "needs root and varnishd"]
fn a_panic_report_is_kept(#[values("7.1", "7.7", "9.0")] profile: &'static str) {
    let varnishd = Varnishd::start(profile, &with_parameters("max_vcl=3"));
    varnishd.ask("debug.panic.worker");
    let start = Instant::now();
    while !varnishd.ask("backend.list").0 {
        assert!(start.elapsed().as_secs() < 60, "the child was not restarted");
    }
    assert!(varnishd.state().contains("Panic at"));
    varnishd.survives([110, 140]);
}

/// The id of the fetch that made the object.
fn get(socket: &Path, path: &str) -> String {
    let (mut stream, mut response) = (UnixStream::connect(socket).unwrap(), String::new());
    write!(stream, "GET {path} HTTP/1.1\r\nHost: shop\r\nConnection: close\r\n\r\n").unwrap();
    stream.read_to_string(&mut response).unwrap();
    response.lines().find(|line| line.starts_with("X-Fetch:")).expect(&response).into()
}

#[rstest]
#[ignore = "needs root and varnishd"]
fn a_cache_under_load_keeps_its_objects(#[values("7.1", "7.7", "9.0")] profile: &'static str) {
    const VCL: &str = "vcl 4.1; backend b none; sub vcl_backend_error {
        set beresp.ttl = 1h; set beresp.http.X-Fetch = bereq.xid; return (deliver); }";
    let flags = BASE.replace("127.0.0.1:6081", "FOLDER/http");
    let varnishd = Varnishd::start(profile, &format!("{flags} -f ETC/default.vcl"));
    fs::write(varnishd.folder.path().join("shop.vcl"), VCL).unwrap();
    let load = format!("vcl.load shop {}/shop.vcl", varnishd.inside.display());
    varnishd.tell(&[&load, "vcl.use shop"]);
    let socket = varnishd.folder.path().join("http");
    let objects = || ["/", "/a", "/b.png"].map(|path| get(&socket, path));
    let (cached, is_over) = (objects(), AtomicBool::new(false));

    std::thread::scope(|scope| {
        let visitor = scope.spawn(|| {
            for _ in (0..20_000).take_while(|_| !is_over.load(Relaxed)) {
                assert_eq!(objects(), cached);
                std::thread::sleep(Duration::from_millis(5));
            }
        });
        let checker = scope.spawn(|| varnishd.survives([110, 230])).join();
        is_over.store(true, Relaxed);
        assert!(visitor.join().is_ok() && checker.is_ok());
    });
}

#[rstest]
#[ignore = "needs root and varnishd"]
fn only_a_fresh_daemon_has_its_child_restarted(
    #[values("7.1", "7.7", "9.0")] profile: &'static str,
) {
    let varnishd = Varnishd::start(profile, &with_parameters(""));
    let before = varnishd.state();
    let without_pid = |state: &str| -> String {
        state.lines().filter(|line| !line.starts_with("Worker:")).collect()
    };

    let filters =
        ["child", "param", "backend", "ban", "vcl"].map(|it| format!("--filter varnish/{it}"));
    assert!(
        varnishd.check(&format!("--allow-changes --assume fresh {}", filters.join(" "))) >= 100
    );

    let after = varnishd.state();
    assert_ne!(before, after, "no vector restarted the child");
    assert_same(&without_pid(&before), &without_pid(&after));
}
