//! Faults, outages and restarts.

use std::io::{Read, Write};
use std::time::Duration;

use wiredouble::journal::Event;
use wiredouble::{Fault, Stream};

use crate::double::{Double, MODEL, MOMENT, PATIENCE};

on_every_protocol!(
    faults_of_pace_change_no_byte,
    a_broken_answer_fails_the_client_but_the_request_stands,
    a_fault_is_aimed_by_name_and_number,
    faults_come_and_go_on_an_open_connection,
    a_withheld_answer_times_the_client_out,
    the_clock_cuts_a_delay_short,
    cut_and_corrupt_hit_the_byte_that_they_name,
    connections_can_be_dropped_and_refused,
    held_clients_wait_to_be_let_in,
    a_restart_keeps_the_address_and_loses_the_state,
    a_seed_and_a_frozen_clock_give_the_same_bytes,
);

/// All that a client with [`Double::chancy_requests`] receives.
fn bytes_of<D: Double>(seed: u64, fault: Option<&str>) -> Vec<u8> {
    let double = D::with(|builder| builder.seed(seed).frozen());
    fault.iter().for_each(|spec| double.fault(spec.parse().unwrap()));
    double.advance(Duration::from_secs(5));
    let requests = double.chancy_requests();
    let (mut stream, mut bytes) = (Stream::connect(double.endpoint()).unwrap(), Vec::new());
    stream.set_timeout(Some(PATIENCE)).unwrap();
    stream.write_all(&requests).unwrap();
    // A daemon that closes with requests unread resets the connection, at times before this.
    let _ = stream.close_write();
    let _ = stream.read_to_end(&mut bytes);
    bytes
}

fn faults_of_pace_change_no_byte<D: Double>() {
    let plain = bytes_of::<D>(1, None);
    for spec in ["split", "split=40", "coalesce", "delay=5ms", "throttle=100000"] {
        assert_eq!(bytes_of::<D>(1, Some(spec)), plain, "{spec}");
    }
}

fn a_broken_answer_fails_the_client_but_the_request_stands<D: Double>() {
    for fault in [Fault::close(), Fault::reset(), Fault::cut(3)] {
        let (double, mut client) = D::started();
        double.fault(fault.clone().on(D::NAME));
        let error = D::ask(&mut client, "true").unwrap_err();
        assert!(error.contains("closed"), "{fault}: {error}");
        double.wait_for(D::NAME, Duration::ZERO).unwrap();
        assert!(double.journal().to_string().contains(&format!("fault: {fault},on={}", D::NAME)));
    }
}

fn a_fault_is_aimed_by_name_and_number<D: Double>() {
    let double = D::with(|builder| builder.fault(Fault::close().on(D::NAME).nth(2).times(2)));
    let succeeds = |()| D::ask(&mut double.connect().unwrap(), "true").is_ok();
    assert_eq!([(); 4].map(succeeds), [true, false, false, true]);
}

fn faults_come_and_go_on_an_open_connection<D: Double>() {
    let (double, mut client) = D::started();
    double.fault(Fault::close());
    double.clear_faults();
    assert_eq!(D::answer(&mut client, "true"), MODEL);
    double.fault(Fault::stall(2));
    std::thread::scope(|scope| {
        let asking = scope.spawn(|| D::answer(&mut client, "false"));
        double.wait_for(wiredouble::Matcher::any().with(D::KEY, "false"), PATIENCE).unwrap();
        std::thread::sleep(MOMENT);
        assert!(!asking.is_finished());
        double.clear_faults();
        assert_eq!(asking.join().unwrap(), MODEL);
    });
}

fn a_withheld_answer_times_the_client_out<D: Double>() {
    for fault in [Fault::late(), Fault::stall(0), Fault::delay(PATIENCE), Fault::throttle(1)] {
        let (double, mut client) = D::started();
        double.fault(fault.clone());
        D::set_timeout(&mut client, MOMENT);
        assert!(D::ask(&mut client, "true").unwrap_err().contains("in time"), "{fault}");
    }
}

fn the_clock_cuts_a_delay_short<D: Double>() {
    const HOUR: Duration = Duration::from_secs(3600);
    let (double, mut client) = D::started();
    double.fault(Fault::delay(HOUR).on(D::NAME));
    std::thread::scope(|scope| {
        let asking = scope.spawn(|| D::answer(&mut client, "true"));
        double.wait_for(D::NAME, PATIENCE).unwrap();
        double.advance(HOUR);
        assert_eq!(asking.join().unwrap(), MODEL);
    });
}

fn cut_and_corrupt_hit_the_byte_that_they_name<D: Double>() {
    let plain = bytes_of::<D>(1, None);
    assert_eq!(bytes_of::<D>(1, Some("cut=17")), plain[..17]);
    let corrupt = bytes_of::<D>(1, Some("corrupt=17"));
    let changed: Vec<_> = (0..plain.len()).filter(|at| plain[*at] != corrupt[*at]).collect();
    assert_eq!(changed, [17]);
}

fn connections_can_be_dropped_and_refused<D: Double>() {
    let (double, mut client) = D::started();
    D::remember(&mut client);
    double.stop_accepting().unwrap();
    assert!(double.connect().err().unwrap().contains("refused"));
    assert_eq!(D::answer(&mut client, "true"), MODEL);
    double.resume_accepting().unwrap();
    double.drop_connections();
    assert!(D::ask(&mut client, "true").unwrap_err().contains("closed"));
    assert_eq!(D::answer(&mut double.connect().unwrap(), "true"), MODEL);
    assert!(double.remembers());
}

fn held_clients_wait_to_be_let_in<D: Double>() {
    let double = D::with(|builder| builder.holding_clients());
    let _stream = Stream::connect(double.endpoint()).unwrap();
    let arrives = |within| double.wait_for_entry(|e| matches!(e.event, Event::Connected), within);
    arrives(MOMENT).unwrap_err();
    double.resume_accepting().unwrap();
    arrives(PATIENCE).unwrap();
}

fn a_restart_keeps_the_address_and_loses_the_state<D: Double>() {
    let (double, mut client) = D::started();
    D::remember(&mut client);
    double.stub(D::NAME).reply(D::reply("stub"));
    double.restart_keeping_state().unwrap();
    D::ask(&mut client, "true").unwrap_err();
    assert!(double.remembers());

    double.stop().unwrap();
    assert!(double.connect().is_err());
    double.restart().unwrap();
    assert_eq!(D::answer(&mut double.connect().unwrap(), "true"), "stub");
    assert!(!double.remembers());
}

fn a_seed_and_a_frozen_clock_give_the_same_bytes<D: Double>() {
    for fault in [None, Some("corrupt")] {
        assert_eq!(bytes_of::<D>(7, fault), bytes_of::<D>(7, fault));
        assert_ne!(bytes_of::<D>(7, fault), bytes_of::<D>(8, fault));
    }
}

/// The pieces themselves, which a socket may join again.
#[cfg(feature = "varnish")]
#[test]
fn split_writes_pieces_with_pauses_between() {
    use wiredouble::engine::Output;

    let builder = wiredouble::varnish::Varnishd::builder().fault(Fault::split_every(50));
    let mut engine = builder.engine().unwrap();
    let id = engine.connect(wiredouble::model::Origin::Listener);
    let size = |output| if let Output::Write(bytes) = output { Some(bytes.len()) } else { None };
    let sizes: Vec<_> = std::iter::from_fn(|| engine.next_output(id)).map(size).collect();
    assert_eq!(sizes[..3], [Some(50), None, Some(23)]);
}

#[cfg(feature = "varnish")]
#[test]
fn what_takes_no_time_needs_no_advance() {
    let varnishd = wiredouble::varnish::Varnishd::builder().frozen().start().unwrap();
    varnishd.delay_next_compile(Duration::ZERO);
    varnishd.client().unwrap().run(["vcl.inline", "new", "vcl 4.1; backend b none;"]).unwrap();
}
