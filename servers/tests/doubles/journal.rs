//! The journal, and waiting on it.

use std::time::Duration;

use wiredouble::Matcher;
use wiredouble::journal::Event;
use wiredouble::model::Request;

use crate::double::{Double, MOMENT, PATIENCE};

on_every_protocol!(
    its_text_is_stable_and_has_no_secret,
    each_connection_can_be_read_alone,
    it_is_bounded_and_says_so,
    a_wait_ends_when_the_request_comes,
    an_async_wait_needs_no_timer_of_the_callers,
    a_wait_in_vain_shows_the_nearest_request,
);

fn its_text_is_stable_and_has_no_secret<D: Double>() {
    let file = tempfile::NamedTempFile::new().unwrap();
    // Neither seeded nor frozen: the text does not depend on chance or the time.
    let double = D::with(|builder| builder.journal_file(file.path()));
    let mut client = double.connect().unwrap();
    D::remember(&mut client);
    D::answer(&mut client, "true");
    drop(client);
    let text = double.journal().to_string();
    assert!(!text.contains("hunter2"));
    let written = std::fs::read_to_string(file.path()).unwrap();
    assert_eq!(written, format!("# wiredouble journal, format 1\n{text}"));
    insta::assert_snapshot!(format!("journal_{}", D::PROTOCOL), text);
}

fn each_connection_can_be_read_alone<D: Double>() {
    let double = D::with(|builder| builder);
    for argument in ["true", "false"] {
        D::answer(&mut double.connect().unwrap(), argument);
    }
    let journal = double.journal();
    let second = journal.of(journal.entries().map(|entry| entry.connection).max().unwrap());
    let asked = second.requests().filter(|request| request.name() == D::NAME);
    assert_eq!(
        asked.flat_map(Request::fields).collect::<Vec<_>>(),
        [(D::KEY.into(), "false".into())]
    );
}

fn it_is_bounded_and_says_so<D: Double>() {
    let double = D::with(|builder| builder.journal_limit(4));
    let mut client = double.connect().unwrap();
    D::answer(&mut client, "true");
    double.clear_journal();
    double.expect(D::NAME, 10);
    (0..10).for_each(|_| drop(D::answer(&mut client, "true")));
    let journal = double.journal();
    assert_eq!((journal.entries().count(), journal.dropped()), (4, 16));
    assert!(journal.to_string().starts_with("(the journal overflowed: 16 earlier entries"));
    let missed = double.wait_for("other", Duration::ZERO).unwrap_err().to_string();
    assert!(missed.ends_with("the journal has dropped 16 earlier entries"), "{missed}");
}

fn a_wait_ends_when_the_request_comes<D: Double>() {
    let (double, mut client) = D::started();
    let wanted = Matcher::named(D::NAME).with(D::KEY, "false");
    std::thread::scope(|scope| {
        let waiting = scope.spawn(|| double.wait_for(wanted.clone(), Duration::MAX).unwrap());
        ["true", "false"].iter().for_each(|argument| drop(D::answer(&mut client, argument)));
        assert_eq!(waiting.join().unwrap().fields()[0].1, "false");
    });
    double.wait_for(wanted, Duration::ZERO).unwrap();
}

fn an_async_wait_needs_no_timer_of_the_callers<D: Double>() {
    tokio::runtime::Builder::new_current_thread().build().unwrap().block_on(async {
        let (double, mut client) = D::started();
        double.wait_for_async(D::NAME, MOMENT).await.unwrap_err();
        let asking = async { D::answer(&mut client, "true") };
        let (request, _) = tokio::join!(double.wait_for_async(D::NAME, Duration::MAX), asking);
        assert_eq!(request.unwrap().name(), D::NAME);
        let is_reply = |entry: &_| matches!(entry, Event::Reply(_));
        double.wait_for_entry_async(|entry| is_reply(&entry.event), PATIENCE).await.unwrap();
    });
}

fn a_wait_in_vain_shows_the_nearest_request<D: Double>() {
    let (double, mut client) = D::started();
    D::answer(&mut client, "true");
    let missed = double.wait_for(&*format!("{}s", D::NAME), MOMENT).unwrap_err().to_string();
    assert!(missed.ends_with(&format!("its name is \"{0}\", not \"{0}s\"", D::NAME)), "{missed}");
}
