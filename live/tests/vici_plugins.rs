//! With the same further plugins, the emulator lists, logs and negotiates as the real charon does.

#![cfg(feature = "vici")]

use std::fs;
use std::time::Duration;

use anyhow::{Context, Result};
use rstest::rstest;
use wiredouble::vici::{Charon, Client, Message};
use wiredouble_live::release;
use wiredouble_live::vici::{RealCharon, SECRET, Settings};

const PROPOSALS: [&str; 8] = [
    "default",
    "aes128-aesxcbc-modp2048",
    "aes128-aesxcbc-prfsha256-modp2048",
    "aes128-aescmac-x25519",
    "camellia128-camelliaxcbc-x25519",
    "camellia128ccm16-prfsha256-x25519",
    "serpent128-sha256-x25519",
    "twofish256-sha256-x25519",
];

fn plugins_of(client: &mut Client) -> Result<Vec<String>> {
    let stats = client.call("stats", Message::new())?;
    let names = stats.get_list("plugins").context("no plugins")?;
    Ok(names.into_iter().map(|name| String::from_utf8_lossy(name).into()).collect())
}

fn reload_log(client: &mut Client) -> Result<Vec<String>> {
    client.subscribe("log")?;
    client.call("reload-settings", Message::new())?;
    client.set_timeout(Duration::from_millis(300));
    let lines = std::iter::from_fn(|| client.next_event().ok()).filter_map(|event| {
        let is_about_settings = event.message.get_str("group") == Some("CFG");
        event.message.get_str("msg").filter(|_| is_about_settings).map(String::from)
    });
    Ok(lines.collect())
}

fn connection(remote: &str, proposal: &str) -> Message {
    let round = || Message::new().value("auth", "psk").value("id", "wd-plugins");
    let own = Message::new().list("remote_addrs", [remote]).list("proposals", [proposal]);
    Message::new().section("gw", own.section("local", round()).section("remote", round()))
}

/// The algorithms of the IKE SA that comes up, if one does.
fn negotiate(client: &mut Client, proposal: &str) -> Result<Vec<String>> {
    let gw = Message::new().value("ike", "gw");
    client.call("load-conn", connection("192.0.2.2", proposal))?;
    if client.call("initiate", gw.clone().value("timeout", "10000")).is_err() {
        return Ok(Vec::new());
    }
    let listed = client.call_streamed("list-sas", "list-sa", Message::new())?.events;
    client.call("terminate", gw)?;
    let text = listed.first().context("no SA")?.to_string();
    let is_algorithm =
        |line: &&str| ["-alg", "dh-group", "ake1"].iter().any(|it| line.contains(it));
    Ok(text.lines().filter(is_algorithm).map(String::from).collect())
}

fn compare(profile: &str, emulator: &Charon, plugins: &str) -> Result<()> {
    let settings = Settings::with_plugins(plugins);
    let real = RealCharon::start_both(profile, settings, Some(settings))?;
    let (mut theirs, mut ours) = (real.client()?, emulator.client()?);
    assert_eq!(plugins_of(&mut ours)?, plugins_of(&mut theirs)?);
    let algorithms = |client: &mut Client| client.call("get-algorithms", Message::new());
    assert_eq!(algorithms(&mut ours)?.to_string(), algorithms(&mut theirs)?.to_string());
    assert_eq!(reload_log(&mut emulator.client()?)?, reload_log(&mut real.client()?)?);

    let mut peer = real.peer().context("no peer")?.client()?;
    for client in [&mut ours, &mut theirs] {
        client.call("load-shared", Message::new().value("type", "IKE").value("data", SECRET))?;
    }
    for proposal in PROPOSALS {
        peer.call("load-conn", connection("192.0.2.1", proposal))?;
        assert_eq!(
            negotiate(&mut ours, proposal)?,
            negotiate(&mut theirs, proposal)?,
            "{proposal}"
        );
    }
    Ok(())
}

#[rstest]
#[case(&["5.9"], "xcbc")]
#[case(&["6.0", "6.1"], "xcbc kdf")]
#[case(&["5.9", "6.0", "6.1"], "aesni eap-ttls eap-tnc")]
#[case(&["5.9"], "fips-prf cmac xcbc aesni ccm")]
#[case(&["6.0", "6.1"], "fips-prf kdf cmac xcbc aesni ccm")]
#[case(&["5.9"], "eap-aka xcbc aesni fips-prf chapoly mgf1 rc2 drbg")]
#[case(&["6.0", "6.1"], "eap-aka xcbc aesni fips-prf kdf chapoly mgf1 rc2 drbg")]
#[case(&["5.9", "6.0", "6.1"], "eap-radius attr eap-tnc eap-ttls tnc-tnccs eap-identity eap-md5 eap-tls")]
#[case(&["5.9", "6.0"], "led")]
#[case(&["5.9", "6.0", "6.1"], "ctr curve25519 gmp md5 lookip farp unity dhcp certexpire addrblock")]
#[case(&["5.9"], "gcrypt rc2 ccm")]
#[ignore = "needs root and charon"]
fn further_plugins_have_the_same_effect(
    #[case] profiles: &[&str],
    #[case] plugins: &str,
) -> Result<()> {
    for profile in profiles {
        let builder = Charon::builder().profile(profile.parse()?);
        compare(profile, &builder.plugins(plugins.split(' ')).start()?, plugins)?;
    }
    Ok(())
}

#[rstest]
#[ignore = "needs root and charon"]
fn debian_stands_for_the_plugins_of_its_packages(
    #[values("5.9", "6.0", "6.1")] profile: &str,
) -> Result<()> {
    let root = release::of(profile).root();
    // These two are all of libcharon-extauth-plugins, which is only unpacked here.
    let mut packaged = vec!["eap-mschapv2".to_owned(), "xauth-generic".to_owned()];
    packaged.retain(|name| {
        root.join(format!("usr/lib/ipsec/plugins/libstrongswan-{name}.so")).exists()
    });
    for package in [
        "libstrongswan",
        "libstrongswan-standard-plugins",
        "strongswan-libcharon",
        "strongswan-starter",
        "strongswan-swanctl",
    ] {
        let files = fs::read_to_string(root.join(format!("var/lib/dpkg/info/{package}.list")))?;
        let names = files.lines().filter_map(|file| {
            file.strip_prefix("/usr/lib/ipsec/plugins/libstrongswan-")?.strip_suffix(".so")
        });
        packaged.extend(names.filter(|name| *name != "bypass-lan").map(String::from));
    }
    let builder = || anyhow::Ok(Charon::builder().profile(profile.parse()?));
    let usual = plugins_of(&mut builder()?.start()?.client()?)?;
    let emulator = builder()?.plugins(["debian"]).start()?;
    let mut added = plugins_of(&mut emulator.client()?)?.split_off(usual.len());
    compare(profile, &emulator, &added.join(" "))?;

    packaged.retain(|name| !usual.contains(name));
    packaged.sort();
    added.sort();
    assert_eq!(added, packaged);
    Ok(())
}
