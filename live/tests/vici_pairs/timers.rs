//! What timers do to a tunnel. The real daemons wait, while the emulator's clock is moved on.

use std::time::Duration;

use anyhow::{Context, Result};
use rstest::rstest;
use wiredouble::vici::{Message, Peer};
use wiredouble_live::eventually;

use crate::bench::{Bench, Outcome};
use crate::plan::Plan;

/// charon's own schedule, a hundred times as fast. It gives up after 1.65 seconds.
const HURRIED: &str = "retransmit_timeout = 0.04";

/// Commands for `ip`, which send the daemon's packets to nobody and to its peer again.
const CUT: &str = "neighbour replace 192.0.2.2 lladdr 02:00:00:00:00:09 dev wd1 nud permanent";
const MEND: &str = "neighbour delete 192.0.2.2 dev wd1";

/// Waits until the real daemon has logged this.
fn await_line(bench: &Bench, text: &str) -> Result<()> {
    let is_logged = || Ok(bench.daemons.log().contains(text));
    eventually(&format!("{text:?} is logged"), Duration::from_secs(30), is_logged)
        .with_context(|| bench.logs())
}

/// `None` if the release lacks that version of IKE, and the tunnel has failed on both.
fn bring_up(profile: &str, version: &str, options: &[(&str, &str)]) -> Result<Option<Bench>> {
    let (mut bench, plan) = (Bench::start(profile, HURRIED)?, Plan::with(version, options));
    let outcome = bench.play(&plan)?;
    assert_eq!(outcome, plan.outcome_if_sound(profile));
    (bench.patience, bench.sides) = (Duration::from_secs(20), &[0]);
    Ok((outcome == Outcome::Up).then_some(bench))
}

/// In IKEv2 the retransmissions decide when the peer counts as dead, and in IKEv1 `dpd_timeout`.
#[rstest]
#[case::ikev2("2", 2 + 165)]
#[case::ikev1("1", 2 + 3)]
#[ignore = "needs root and charon"]
fn a_dead_peer_is_given_up(
    #[case] version: &str,
    #[case] seconds: u64,
    #[values("clear", "trap")] action: &str,
    #[values("5.9", "6.0", "6.1")] profile: &str,
) -> Result<()> {
    let options = [("dpd_delay", "2s"), ("dpd_timeout", "3s"), ("net.dpd_action", action)];
    let Some(mut bench) = bring_up(profile, version, &options)? else { return Ok(()) };
    bench.daemons.ip(CUT)?;
    bench.emulator.peer_dies(1)?;
    bench.hear_retransmissions()?;

    bench.emulator.advance(Duration::from_secs(seconds - 1));
    assert_eq!(bench.emulator.sas().len(), 1);
    bench.emulator.advance(Duration::from_secs(2));
    assert_eq!(bench.emulator.sas().len(), 0);
    assert_eq!(bench.lasting_difference()?, None);
    assert_eq!(bench.daemons.log().contains("giving up after 5 retransmits"), version == "2");
    Ok(())
}

#[rstest]
#[case::ikev2("2", 1 + 165)]
#[case::ikev1("1", 1 + 2)]
#[ignore = "needs root and charon"]
fn a_tunnel_to_a_dead_peer_is_restarted(
    #[case] version: &str,
    #[case] seconds: u64,
    #[values("5.9", "6.0", "6.1")] profile: &str,
) -> Result<()> {
    let options = [
        ("dpd_delay", "1s"),
        ("dpd_timeout", "2s"),
        ("keyingtries", "0"),
        ("net.dpd_action", "restart"),
    ];
    let Some(mut bench) = bring_up(profile, version, &options)? else { return Ok(()) };
    bench.daemons.ip(CUT)?;
    bench.emulator.peer_dies(1)?;
    await_line(&bench, "restarting CHILD_SA net")?;
    bench.daemons.ip(MEND)?;

    bench.emulator.advance(Duration::from_secs(seconds + 1));
    let sas = bench.emulator.sas();
    assert_eq!((sas.len(), sas[0].id, sas[0].children.len()), (1, 2, 1));
    assert_eq!(bench.lasting_difference()?, None, "{}", bench.logs());
    Ok(())
}

/// Whether a line is logged as a wait for a response ends or as the first one begins.
fn is_beat(line: &str) -> bool {
    ["initiating IKE_SA", "initiating Main Mode", "retransmit"].iter().any(|it| line.contains(it))
}

/// charon's default is held to the emulator for the first wait, and its growth at 50 times the pace.
#[rstest]
#[case::first_wait("2", "", 1.0, "retransmit 1 ", 1)]
#[case::ikev2("2", "retransmit_timeout = 0.08", 50.0, "giving up", 6)]
#[case::ikev1("1", "retransmit_timeout = 0.08", 50.0, "giving up", 6)]
#[ignore = "needs root and charon"]
fn the_waits_for_a_response_grow(
    #[case] version: &str,
    #[case] setting: &str,
    #[case] pace: f64,
    #[case] last_line: &str,
    #[case] count: usize,
    #[values("5.9", "6.0", "6.1")] profile: &str,
) -> Result<()> {
    const STEP: f64 = 0.1;
    /// How many seconds late a busy machine may be. A timer is never early.
    const LATE: f64 = 0.5;
    if Plan::with(version, &[]).outcome_if_sound(profile) == Outcome::Failed {
        return bring_up(profile, version, &[]).map(drop);
    }
    let stamps = "filelog {\n stderr {\n time_format = %s\n time_add_ms = yes\n }\n }";
    let bench = Bench::start(profile, &format!("{setting}\n{stamps}"))?;
    bench.daemons.ip(CUT)?;
    bench.emulator.set_peer(Peer::silent());
    let mut listener = bench.emulator.client()?;
    listener.subscribe("log")?;
    let mut real = bench.daemons.client()?;
    let initiate = ("initiate", Message::new().value("child", "net").value("timeout", "-1"));
    let loads = Plan::with(version, &[]).loads.into_iter().filter(|step| step.side == 0);
    for (command, arguments) in loads.map(|it| (it.command, it.arguments)).chain([initiate]) {
        real.call(command, arguments.clone())?;
        bench.emulator.command(command, arguments)?;
    }

    let mut emulated = Vec::new();
    for step in 0..2000 {
        let is_there = bench.emulator.journal().replies().any(|it| is_beat(&format!("{it:?}")));
        if is_there {
            emulated.push(f64::from(step) * STEP);
            bench.emulator.clear_journal();
        }
        bench.emulator.advance(Duration::from_secs_f64(STEP));
    }
    assert_eq!(emulated.len(), 7);

    await_line(&bench, last_line)?;
    let log = bench.daemons.log();
    let stamp = |line: &str| Ok(line.split(' ').next().context("no stamp")?.parse()?);
    let real: Vec<f64> = log.lines().filter(|it| is_beat(it)).map(stamp).collect::<Result<_>>()?;
    for wait in 0..count {
        let expected = (emulated[wait + 1] - emulated[wait]) / pace;
        let early = STEP / pace + 0.005;
        let late = real[wait + 1] - real[wait] - expected;
        assert!((-early..LATE).contains(&late), "wait {wait} of {real:?} and {emulated:?}");
    }
    Ok(())
}

/// With so much jitter, neither daemon is likely to draw 0, which lists no time.
#[rstest]
#[case("5.9", true)]
#[case("6.0", false)]
#[ignore = "needs root and charon"]
fn jitter_may_put_no_rekeying_into_the_past(
    #[case] profile: &str,
    #[case] is_listed: bool,
) -> Result<()> {
    let bench = bring_up(profile, "2", &[("net.rekey_time", "0"), ("net.life_time", "1d")])?;
    let bench = bench.context("every release has IKEv2")?;
    bench.emulator.advance(Duration::from_secs(10));
    for mut client in [bench.daemons.client()?, bench.emulator.client()?] {
        let listed = client.call_streamed("list-sas", "list-sa", Message::new())?.events;
        let text = listed[0].to_string();
        assert!(text.contains("net-1 {") && !text.contains("net-2 {"), "{text}");
        assert_eq!(text.contains("rekey-time = -"), is_listed, "{text}");
    }
    Ok(())
}

#[rstest]
#[ignore = "needs root and charon"]
fn a_child_that_is_never_rekeyed_expires(
    #[values("1", "2")] version: &str,
    #[values("5.9", "6.0", "6.1")] profile: &str,
) -> Result<()> {
    // With jitter, chance would decide whether 5.9.8 lists a time to rekey at.
    let options = [("net.rekey_time", "0"), ("net.rand_time", "0"), ("net.life_time", "4s")];
    let Some(mut bench) = bring_up(profile, version, &options)? else { return Ok(()) };
    bench.emulator.advance(Duration::from_secs(4));
    assert!(bench.emulator.sas()[0].children.iter().all(|child| child.id != 1));
    assert_eq!(bench.lasting_difference()?, None);
    Ok(())
}
