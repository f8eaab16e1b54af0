//! Varnish's own tools against the emulator, and the runner against the real daemon.
#![cfg(feature = "varnish")]

use std::fs;
use std::os::unix::fs::PermissionsExt;
use std::process::{Command, Output};

use rstest::rstest;
use wiredouble::varnish::Varnishd;
use wiredouble_live::varnish::{folder, program};
use wiredouble_live::wiredouble;

fn text(output: &Output) -> String {
    String::from_utf8_lossy(&[&output.stdout[..], &output.stderr].concat()).into()
}

fn succeed(command: &mut Command) -> String {
    let output = command.output().unwrap();
    assert!(output.status.success(), "{command:?}: {}", text(&output));
    text(&output)
}

#[rstest]
#[ignore = "needs varnishadm"]
fn varnishadm_authenticates_and_lists(#[values("7.1", "7.7", "9.0")] profile: &str) {
    let (folder, inside) = folder(profile).unwrap();
    fs::write(folder.path().join("secret"), b"\xff no final LF").unwrap();
    fs::write(folder.path().join("wrong"), b"\xff no final LF\n").unwrap();
    let builder = Varnishd::builder().profile(profile.parse().unwrap());
    let varnishd = builder.secret_file(folder.path().join("secret")).start().unwrap();
    let address = varnishd.endpoint().socket_addr().unwrap().to_string();
    let varnishadm = |secret: &str, words: &[&str]| {
        let mut command = program(profile, "varnishadm");
        command.args(["-T", &address, "-S"]).arg(inside.join(secret)).args(words);
        command
    };

    let list = succeed(&mut varnishadm("secret", &["vcl.list"]));
    assert_eq!(
        list.split_whitespace().collect::<Vec<_>>(),
        ["active", "auto", "warm", "0", "boot"]
    );
    succeed(&mut varnishadm("secret", &["ban", "req.url", "~", "^/a"]));
    assert_eq!(varnishd.bans()[0].expression, "req.url ~ ^/a");
    assert_eq!(varnishd.journal().violations().count(), 0);

    let refused = varnishadm("wrong", &["vcl.list"]).output().unwrap();
    assert!(!refused.status.success() && text(&refused).contains("Rejected 500"), "{refused:?}");
}

#[rstest]
#[ignore = "needs varnishadm"]
fn varnishadm_finds_the_drop_in(#[values("7.1", "7.7", "9.0")] profile: &str) {
    let work = tempfile::tempdir().unwrap();
    let mut drop_in = wiredouble();
    drop_in.env("WIREDOUBLE_PROFILE", profile).args(["varnishd", "-b", "none", "-n"]);
    succeed(drop_in.arg(work.path()));
    let banner = Command::new("varnishadm").arg("-n").arg(work.path()).arg("banner").output();
    succeed(Command::new("kill").arg(fs::read_to_string(work.path().join("_.pid")).unwrap()));
    let name = if profile == "9.0" { "vinyl-cache" } else { "varnish" };
    assert!(text(&banner.unwrap()).contains(&format!("\n{name}-{profile}.")));
}

/// `stand_in` is the drop-in's profile, or `None` for the real varnishd of `release`.
#[rstest]
#[case("7.1", None)]
#[case("7.1", Some("7.1"))]
#[case("7.1", Some("7.7"))]
#[case("7.7", None)]
#[case("7.7", Some("7.7"))]
#[ignore = "needs varnishtest"]
fn varnishtest_drives_it(#[case] release: &str, #[case] stand_in: Option<&str>) {
    let (folder, inside) = folder(release).unwrap();
    fs::write(folder.path().join("deploy.vtc"), include_str!("varnishtest/deploy.vtc")).unwrap();
    fs::write(folder.path().join("restart.vtc"), include_str!("varnishtest/restart.vtc")).unwrap();
    fs::set_permissions(folder.path(), PermissionsExt::from_mode(0o755)).unwrap();
    let mut varnishtest = program(release, "varnishtest");
    if let Some(profile) = stand_in {
        // By another process, since a file that one of our threads has open cannot be run.
        succeed(
            Command::new("cp").arg(wiredouble().get_program()).arg(folder.path().join("varnishd")),
        );
        let path = format!("{}:{}", inside.display(), std::env::var("PATH").unwrap());
        varnishtest.env("PATH", path).env("WIREDOUBLE_PROFILE", profile);
    }
    let scripts = ["deploy.vtc", "restart.vtc"].map(|name| inside.join(name));
    let log = succeed(varnishtest.args(["-v", "-t", "30"]).args(scripts));
    assert_eq!(log.matches(" passed (").count(), 2, "{log}");
    // No real child has this pid.
    assert_eq!(log.contains("Child (4194305) said Child starts"), stand_in.is_some());
}

/// `vinyl v1` starts `vinyld`, and nothing but that name chooses the profile.
#[rstest]
#[ignore = "needs vinyltest"]
fn vinyltest_drives_it(#[values("9.0")] profile: &str, #[values(false, true)] is_drop_in: bool) {
    let (folder, inside) = folder(profile).unwrap();
    let script = include_str!("varnishtest/deploy.vtc")
        .replace("varnish v", "vinyl v")
        .replace("varnishadm", "vinyladm");
    let script = script + "\nshell -expect vinyl-cache-9.0 { vinyladm -n ${v1_name} banner }\n";
    fs::write(folder.path().join("deploy.vtc"), script).unwrap();
    fs::set_permissions(folder.path(), PermissionsExt::from_mode(0o755)).unwrap();
    let mut vinyltest = program(profile, "vinyltest");
    if is_drop_in {
        succeed(
            Command::new("cp").arg(wiredouble().get_program()).arg(folder.path().join("vinyld")),
        );
        vinyltest.env("PATH", format!("{}:{}", inside.display(), std::env::var("PATH").unwrap()));
    }
    let log = succeed(vinyltest.args(["-v", "-t", "30"]).arg(inside.join("deploy.vtc")));
    assert_eq!(log.matches(" passed (").count(), 1, "{log}");
    assert_eq!(log.contains("Child (4194305) said Child starts"), is_drop_in);
}
