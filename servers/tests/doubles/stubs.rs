//! Stubs, expectations and strict mode.

use std::io::Write;

use wiredouble::model::{Reply, Request};
use wiredouble::{Matcher, Stream};

use crate::double::{Double, MODEL, PATIENCE};
use crate::panic_of;

on_every_protocol!(
    a_stub_takes_only_what_it_matches,
    the_newest_stub_answers_until_it_is_spent,
    a_sequence_runs_out_into_the_model,
    a_closure_and_raw_bytes_can_answer,
    a_scoped_stub_ends_with_its_guard,
    a_stubbed_request_changes_nothing,
    an_unmet_expectation_shows_the_nearest_request,
    too_many_requests_fail_and_only_once,
    a_failing_test_does_not_panic_twice,
    a_closure_that_panics_fails_the_test,
    strict_mode_passes_a_good_client,
    strict_mode_fails_on_the_unsupported,
    strict_mode_sees_the_last_words_of_a_client,
);

fn a_stub_takes_only_what_it_matches<D: Double>() {
    let (double, mut client) = D::started();
    double.stub("another name").reply(D::reply("stub by name"));
    let stub = double.stub(D::NAME).with(D::KEY, "true").reply(D::reply("stub by argument"));
    let is_long = Matcher::any().when(|request: &_| Request::fields(request)[0].1.len() > 4);
    double.stub(is_long).reply(D::reply("stub by closure"));
    let answers = ["true", "false", "pwd"].map(|argument| D::answer(&mut client, argument));
    assert_eq!(answers, ["stub by argument", "stub by closure", MODEL]);
    assert_eq!(stub.hits(), 1);
}

fn the_newest_stub_answers_until_it_is_spent<D: Double>() {
    let (double, mut client) = D::started();
    double.stub(D::NAME).times(2).reply(D::reply("stub 1"));
    double.stub(D::NAME).once().reply(D::reply("stub 2"));
    let answers = [(); 4].map(|()| D::answer(&mut client, "true"));
    assert_eq!(answers, ["stub 2", "stub 1", "stub 1", MODEL]);
}

fn a_sequence_runs_out_into_the_model<D: Double>() {
    let (double, mut client) = D::started();
    double.stub(D::NAME).expect(2).reply_in_turn(["stub 1", "stub 2"].map(D::reply));
    assert_eq!([(); 3].map(|()| D::answer(&mut client, "true")), ["stub 1", "stub 2", MODEL]);
}

fn a_closure_and_raw_bytes_can_answer<D: Double>() {
    let (double, mut client) = D::started();
    let reply: fn(&str) -> _ = D::reply;
    double.stub(D::NAME).reply_with(move |request| reply(&format!("stub {}", request.name())));
    let mut bytes = Default::default();
    reply("stub raw").write_to(&mut bytes).unwrap();
    double.stub(D::NAME).once().reply_raw(bytes);
    assert_eq!(D::answer(&mut client, "true"), "stub raw");
    assert_eq!(D::answer(&mut client, "true"), format!("stub {}", D::NAME));
}

fn a_scoped_stub_ends_with_its_guard<D: Double>() {
    let (double, mut client) = D::started();
    let guard = double.stub(D::NAME).expect(1).reply(D::reply("stub")).scoped();
    assert_eq!(D::answer(&mut client, "true"), "stub");
    drop(guard);
    assert_eq!(D::answer(&mut client, "true"), MODEL);

    let unused = double.stub(D::NAME).expect(1).pass_through().scoped();
    let failure = panic_of(|| drop(unused));
    assert!(failure.contains("and 0 arrived; 2 more arrived before"), "{failure}");
}

fn a_stubbed_request_changes_nothing<D: Double>() {
    let (double, mut client) = D::started();
    D::remember(&mut client);
    let answer = double.journal().replies().last().unwrap().clone();
    double.restart().unwrap();
    let mut client = double.connect().unwrap();
    double.stub(Matcher::any()).reply(answer);
    D::remember(&mut client);
    assert!(!double.remembers());
}

fn an_unmet_expectation_shows_the_nearest_request<D: Double>() {
    let (double, mut client) = D::started();
    double.expect(Matcher::named(D::NAME).with(D::KEY, "tree"), 1);
    ["false", "true", "pwd"].iter().for_each(|argument| drop(D::answer(&mut client, argument)));
    let failure = panic_of(|| drop(double));
    insta::assert_snapshot!(format!("unmet_{}", D::PROTOCOL), failure);
}

fn too_many_requests_fail_and_only_once<D: Double>() {
    let (double, mut client) = D::started();
    double.expect(D::NAME, 0);
    double.stub(D::NAME).expect_range(1..).pass_through();
    assert_eq!(D::answer(&mut client, "true"), MODEL);
    let failure = double.verify().unwrap_err().to_string();
    assert_eq!(failure, format!("expected exactly 0 of `{}`, and 1 arrived", D::NAME));
}

fn a_failing_test_does_not_panic_twice<D: Double>() {
    let failure = panic_of(|| {
        let (double, mut client) = D::started();
        D::answer(&mut client, "true");
        double.expect(Matcher::any().when(|_| panic!("a closure, in the drop")), 1);
        let _guard = double.stub(D::NAME).expect(1).pass_through().scoped();
        panic!("the test's own failure");
    });
    assert_eq!(failure, "the test's own failure");
}

fn a_closure_that_panics_fails_the_test<D: Double>() {
    let (double, mut client) = D::started();
    double.stub(D::NAME).with(D::KEY, "false").when(|_| panic!("bad closure")).pass_through();
    D::ask(&mut client, "false").unwrap_err();
    assert_eq!(D::answer(&mut double.connect().unwrap(), "true"), MODEL);
    assert!(panic_of(|| drop(double)).contains("bad closure"));
}

fn strict_mode_passes_a_good_client<D: Double>() {
    let double = D::with(|builder| builder.strict());
    D::remember(&mut double.connect().unwrap());
    double.verify().unwrap();
}

fn strict_mode_fails_on_the_unsupported<D: Double>() {
    let (lenient, mut client) = D::started();
    D::ask_for_the_unsupported(&mut client);
    assert_eq!(lenient.journal().unsupported().count(), 1);

    // Even once the journal has forgotten it.
    let strict = D::with(|builder| builder.strict().journal_limit(1));
    let mut client = strict.connect().unwrap();
    D::ask_for_the_unsupported(&mut client);
    D::remember(&mut client);
    assert!(panic_of(|| drop(strict)).contains("strict mode: #1 unsupported"));
}

fn strict_mode_sees_the_last_words_of_a_client<D: Double>() {
    for _ in 0..20 {
        let double = D::with(|builder| builder.strict());
        let mut stream = Stream::connect(double.endpoint()).unwrap();
        stream.set_timeout(Some(PATIENCE)).unwrap();
        stream.write_all(D::GARBAGE).unwrap();
        assert!(double.stop().unwrap_err().to_string().contains("strict mode: #1 violation"));
    }
}
