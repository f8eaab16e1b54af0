//! A VCL deploy that rolls back when a backend is sick, and tests of it.
//!
//! `cargo run --example vcl_deploy` shows it at work, and `cargo test --examples` tests it.

use std::error::Error;

use wiredouble::varnish::{Client, Varnishd};

const PLAIN: &str = r#"vcl 4.1; backend origin { .host = "192.0.2.1"; }"#;

/// An emulated probe fails until the test says otherwise.
const PROBED: &str = r#"vcl 4.1; backend origin { .host = "192.0.2.1"; .probe = { .url = "/"; } }"#;

/// The code under test: makes `source` the active VCL, or leaves varnishd as it found it.
fn deploy(client: &mut Client, name: &str, source: &str) -> Result<(), Box<dyn Error>> {
    let listed = client.run(["vcl.list"])?;
    let active = listed.lines().find(|line| line.starts_with("active"));
    let before = active.and_then(|line| line.split_whitespace().nth(4)).ok_or("no active VCL")?;
    client.run(["vcl.inline", name, source])?;
    let outcome = switch_to(client, name);
    if outcome.is_err() {
        client.run(["vcl.use", before])?;
        client.run(["vcl.discard", name])?;
    }
    outcome
}

fn switch_to(client: &mut Client, name: &str) -> Result<(), Box<dyn Error>> {
    client.run(["vcl.use", name])?;
    if client.run(["backend.list"])?.contains("sick") {
        return Err("a backend is sick".into());
    }
    Ok(())
}

fn main() -> Result<(), Box<dyn Error>> {
    let varnishd = Varnishd::start()?;
    for (name, source) in [("blue", PLAIN), ("green", PROBED)] {
        let outcome = deploy(&mut varnishd.client()?, name, source);
        println!("{name}: {outcome:?}; {:?} is active", varnishd.active_vcl());
    }
    Ok(())
}

#[cfg(test)]
mod tests {
    use rstest::{fixture, rstest};
    use wiredouble::Fault;

    use super::*;

    #[test]
    fn the_demonstration_runs() {
        main().unwrap();
    }

    #[fixture]
    fn varnishd() -> Varnishd {
        Varnishd::builder().strict().start().unwrap()
    }

    #[rstest]
    fn a_good_vcl_goes_live_however_the_replies_arrive(varnishd: Varnishd) {
        varnishd.fault(Fault::split());
        deploy(&mut varnishd.client().unwrap(), "blue", PLAIN).unwrap();
        assert_eq!(varnishd.active_vcl().unwrap(), "blue");
    }

    #[rstest]
    #[case::does_not_compile("vcl 4.1; backend origin {")]
    #[case::is_sick(PROBED)]
    fn a_bad_vcl_leaves_no_trace(varnishd: Varnishd, #[case] source: &str) {
        let before = varnishd.vcls();
        deploy(&mut varnishd.client().unwrap(), "green", source).unwrap_err();
        assert_eq!(varnishd.vcls(), before);
    }

    #[rstest]
    fn a_refused_switch_is_rolled_back(varnishd: Varnishd) {
        varnishd.stub("vcl.use").with("1", "blue").expect(1).reply((300, "not now"));
        deploy(&mut varnishd.client().unwrap(), "blue", PLAIN).unwrap_err();
        let requests: Vec<_> = varnishd.journal().requests().map(ToString::to_string).collect();
        insta::assert_snapshot!(requests.join("\n"), @r#"
        auth <hidden>
        vcl.list
        vcl.inline blue "vcl 4.1; backend origin { .host = \"192.0.2.1\"; }"
        vcl.use blue
        vcl.use boot
        vcl.discard blue
        "#);
    }
}
