//! The handle sees all that clients have done, with no wait in between.

use std::io::{Read, Write};
use std::net::TcpStream;
use std::sync::{Arc, Mutex};
use std::time::Duration;

use wiredouble::journal::Event;
use wiredouble::{Endpoint, Fault, Matcher, Stream};

use crate::double::{Double, MODEL, PATIENCE};
use crate::panic_of;

on_every_protocol!(
    a_view_sees_what_was_sent_and_closed,
    a_stub_counts_what_was_sent_while_it_was_there,
    pieces_that_tcp_holds_back_are_seen,
    a_client_that_never_stops_does_not_keep_a_view_waiting,
    a_closure_that_calls_the_handle_fails_the_test,
    a_closure_that_calls_through_a_client_fails_the_test,
    a_client_that_leaves_during_a_fault_frees_its_place,
    a_client_that_only_finished_writing_gets_its_delayed_answer,
);

const HOUR: Duration = Duration::from_secs(3600);

/// Runs `test` on each transport, with a way to connect.
fn on_every_transport<D: Double>(limit: usize, test: impl Fn(&D, &dyn Fn() -> Stream)) {
    let folder = tempfile::tempdir().unwrap();
    let hybrid = Endpoint::HybridVsock { path: folder.path().join("hybrid"), port: 5123 };
    for endpoint in [Endpoint::Unix(folder.path().join("unix")), Endpoint::loopback(), hybrid] {
        let double = D::with(|builder| builder.listen(endpoint).connection_limit(limit).seed(1));
        test(&double, &|| Stream::connect(double.endpoint()).unwrap());
    }
    let double = D::with(|builder| builder.connection_limit(limit).seed(1));
    test(&double, &|| double.connect_in_memory());
}

fn a_view_sees_what_was_sent_and_closed<D: Double>() {
    on_every_transport::<D>(10, |double, connect| {
        for round in 1..=25 {
            connect().write_all(&D::ping()).unwrap();
            let journal = double.journal();
            let closed = journal.entries().filter(|entry| matches!(entry.event, Event::Closed));
            assert_eq!((journal.requests().count(), closed.count()), (round, round));
        }
    });
}

fn a_stub_counts_what_was_sent_while_it_was_there<D: Double>() {
    on_every_transport::<D>(10, |double, connect| {
        let mut stream = connect();
        let mut ping = || stream.write_all(&D::ping()).unwrap();
        for _ in 0..10 {
            ping();
            let guard = double.stub(Matcher::any()).expect(2).pass_through().scoped();
            ping();
            assert_eq!(guard.hits(), 1);
            ping();
        }
    });
}

fn pieces_that_tcp_holds_back_are_seen<D: Double>() {
    let double = D::with(|builder| builder.listen(Endpoint::loopback()));
    let mut stream = TcpStream::connect(double.endpoint().socket_addr().unwrap()).unwrap();
    for round in 1..=25 {
        for byte in D::ping() {
            stream.write_all(&[byte]).unwrap();
        }
        // Only Linux lets the emulator ask for them.
        assert!(double.journal().requests().count() == round || !cfg!(target_os = "linux"));
    }
}

fn a_client_that_never_stops_does_not_keep_a_view_waiting<D: Double>() {
    let folder = tempfile::tempdir().unwrap();
    let double = D::with(|builder| builder.listen(Endpoint::Unix(folder.path().join("unix"))));
    let mut writer = Stream::connect(double.endpoint()).unwrap();
    let (mut reader, closer) = (writer.share(), writer.share());
    let ping = D::ping();
    std::thread::scope(|scope| {
        scope.spawn(move || while writer.write_all(&ping).is_ok() {});
        scope.spawn(move || std::io::copy(&mut reader, &mut std::io::sink()));
        double.wait_for(Matcher::any(), PATIENCE).unwrap();
        assert_ne!(double.journal().requests().count(), 0);
        closer.close_write().unwrap();
    });
}

fn a_closure_that_calls_the_handle_fails_the_test<D: Double + Send + 'static>() {
    let double = Arc::new(D::with(|builder| builder));
    let handle = Arc::downgrade(&double);
    let calls_back = move |_: &_| handle.upgrade().unwrap().assumptions().is_empty();
    double.stub(D::NAME).with(D::KEY, "false").when(calls_back).pass_through();
    D::ask(&mut double.connect().unwrap(), "false").unwrap_err();
    assert!(double.verify().unwrap_err().to_string().contains("called back"));

    let waiting = || drop(double.wait_for_entry(|_| double.assumptions().is_empty(), PATIENCE));
    assert!(panic_of(waiting).contains("called back"));
    assert_eq!(D::answer(&mut double.connect().unwrap(), "true"), MODEL);
}

fn a_closure_that_calls_through_a_client_fails_the_test<D: Double>() {
    on_every_transport::<D>(10, |double, connect| {
        let (mut outer, inner) = (connect(), Mutex::new(connect()));
        let calls_back = move |_: &_| inner.lock().unwrap().read_to_end(&mut Vec::new()).is_ok();
        double.stub(Matcher::any()).when(calls_back).pass_through();
        outer.write_all(&D::ping()).unwrap();
        assert!(double.verify().unwrap_err().to_string().contains("called back"));
    });
}

fn a_client_that_leaves_during_a_fault_frees_its_place<D: Double>() {
    for fault in [Fault::delay(HOUR), Fault::stall(0), Fault::late()] {
        on_every_transport::<D>(1, |double, connect| {
            double.fault(fault.clone());
            for round in 1..=3 {
                let mut stream = connect();
                stream.write_all(&D::ping()).unwrap();
                assert_eq!(double.journal().requests().count(), round, "{fault}");
                drop(stream);
                assert_eq!(double.journal().unsupported().count(), 0, "{fault}");
            }
        });
    }
}

fn a_client_that_only_finished_writing_gets_its_delayed_answer<D: Double>() {
    on_every_transport::<D>(10, |double, connect| {
        double.fault(Fault::delay(HOUR));
        let mut stream = connect();
        stream.set_timeout(Some(PATIENCE)).unwrap();
        stream.write_all(&D::ping()).unwrap();
        stream.close_write().unwrap();
        // A greeting is delayed too.
        double.advance(HOUR);
        double.advance(HOUR);
        let (mut received, mut sent) = (Vec::new(), Default::default());
        stream.read_to_end(&mut received).unwrap();
        for reply in double.journal().replies() {
            wiredouble::model::Reply::write_to(reply, &mut sent).unwrap();
        }
        assert!(!received.is_empty());
        assert_eq!(received, sent);
    });
}
