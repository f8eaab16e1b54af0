//! The option `plugins`: which names it takes, and what it does where there is nothing to record.

#![cfg(feature = "vici")]

use rstest::rstest;
use wiredouble::vici::{Charon, Message, Profile};

fn message(text: &str) -> Message {
    text.replace("; ", "\n").parse().unwrap()
}

/// A daemon with the connection `gw` and its child `net`.
fn start(plugins: &[&str], ike: &str, child: &str) -> Charon {
    let charon = Charon::builder().plugins(plugins.iter().copied()).start().unwrap();
    let config = format!(
        "gw {{; remote_addrs [; 192.0.2.2; ]; local {{; auth = psk; }}; {ike}; \
         children {{; net {{; {child}; }}; }}; }}"
    );
    charon.command("load-shared", message("type = ike; data = secret")).unwrap();
    charon.command("load-conn", message(&config)).unwrap();
    charon
}

fn initiates(charon: &Charon) -> bool {
    charon.client().unwrap().call("initiate", message("child = net")).is_ok()
}

#[rstest]
#[case(Profile::V6_0, "xcbd", "did you mean xcbc?")]
#[case(Profile::V6_0, "EAP_MD5", "did you mean eap-md5?")]
#[case(Profile::V6_0, "debain", "did you mean debian?")]
#[case(Profile::V6_0, "", "charon 6.0.1 has no plugin")]
#[case(Profile::V6_0, "ntru", "another profile has it")]
#[case(Profile::V5_9, "ml", "another profile has it")]
#[case(Profile::V5_9, "bypass-lan", "is unsupported")]
fn a_wrong_name_is_explained(#[case] profile: Profile, #[case] name: &str, #[case] why: &str) {
    let error = Charon::builder().profile(profile).plugins([name]).start().unwrap_err();
    assert!(error.to_string().contains(why), "{error}");
}

#[test]
fn each_plugin_is_listed_once_and_xcbc_brings_kdf() {
    let charon = Charon::builder().plugins(["xcbc", "vici"]).plugins(["led", "xcbc"]).start();
    let stats = charon.unwrap().command("stats", Message::new()).unwrap().response;
    let names = stats.get_list("plugins").unwrap().join(&b' ');
    assert!(names.ends_with(b" socket-default vici counters xcbc led kdf"), "{stats}");
}

#[rstest]
#[case("xcbc", "aes128-aesxcbc-modp2048")]
#[case("ml", "aes128-sha256-mlkem768")]
#[case("ml", "aes128-sha256-x25519-ke1_mlkem1024")]
fn an_algorithm_needs_its_plugin(#[case] plugin: &str, #[case] proposal: &str) {
    let ike = format!("remote {{; auth = psk; }}; proposals [; {proposal}; ]");
    assert!(initiates(&start(&[plugin], &ike, "mode = tunnel")));
    assert!(!initiates(&start(&[], &ike, "mode = tunnel")));
}

#[rstest]
#[case("xcbc", 0)]
#[case("ml", 1)]
fn a_plugin_that_no_live_test_covers_is_an_assumption(#[case] plugin: &str, #[case] count: usize) {
    let journal = Charon::builder().plugins([plugin]).start().unwrap().journal();
    assert_eq!(journal.assumptions().filter(|text| text.contains(plugin)).count(), count);
}

#[rstest]
#[case("updown", "remote {; auth = psk; }", "updown = /bin/true")]
#[case("dhcp", "remote {; auth = psk; }; pools [; dhcp; ]", "mode = tunnel")]
#[case("eap-tls", "remote {; auth = eap-tls; }", "mode = tunnel")]
#[case("constraints", "remote {; cert_policy [; 1.2.3; ]; }", "mode = tunnel")]
fn calling_on_a_dormant_plugin_is_unsupported(
    #[case] plugin: &str,
    #[case] ike: &str,
    #[case] child: &str,
) {
    assert!(initiates(&start(&[plugin], "remote {; auth = psk; }", "mode = tunnel")));

    let charon = start(&[plugin], ike, child);
    assert_eq!(charon.journal().unsupported().count(), 0);
    assert!(!initiates(&charon));
    assert!(charon.journal().unsupported().any(|what| what.contains(plugin)));

    let check = |charon: Charon| {
        assert!(charon.sas().is_empty());
        assert!(charon.journal().unsupported().any(|what| what.contains(plugin)));
    };
    check(start(&[plugin], ike, &format!("{child}; start_action = start")));

    let charon = start(&[plugin], ike, child);
    assert!(charon.peer_connects("gw").unwrap_err().to_string().contains(plugin));
    check(charon);

    let charon = start(&[plugin], ike, &format!("{child}; start_action = trap"));
    assert!(charon.trigger_trap("gw", "net").unwrap_err().to_string().contains(plugin));
    check(charon);
}

#[rstest]
#[case(&[], 0)]
#[case(&["pgp"], 1)]
fn openpgp_data_is_unsupported_only_with_its_plugin(
    #[case] plugins: &[&str],
    #[case] count: usize,
) {
    let charon = Charon::builder().plugins(plugins.iter().copied()).start().unwrap();
    let key = message("type = any; data = -----BEGIN PGP PRIVATE KEY BLOCK-----");
    assert!(charon.client().unwrap().call("load-key", key).is_err());
    assert_eq!(charon.journal().unsupported().count(), count);
}
