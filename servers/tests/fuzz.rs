//! What the feature `arbitrary` promises about its messages and its server.
#![cfg(all(feature = "agent", feature = "arbitrary", feature = "varnish", feature = "vici"))]

use std::fmt::Debug;
use std::io::{ErrorKind, Read};
use std::pin::pin;
use std::task::{Context, Poll, Waker};

use bytes::BytesMut;
use tokio::io::{AsyncReadExt, AsyncWriteExt};
use wiredouble::agent::{self, AgentModel, wire::Answer};
use wiredouble::fuzz::arbitrary::{Arbitrary, Unstructured};
use wiredouble::fuzz::{NearValid, Tamperable, UnrulyServer};
use wiredouble::model::Rng;
use wiredouble::varnish::{self, Reply, wire::RequestDecoder};
use wiredouble::vici::{CharonModel, Packet};

type Decode<T, E> = fn(&mut BytesMut) -> Result<Option<T>, E>;

fn inputs() -> impl Iterator<Item = Vec<u8>> {
    (0..400).map(|seed| Rng::seeded(seed).bytes(seed as usize))
}

fn drawn<T: for<'a> Arbitrary<'a>>() -> impl Iterator<Item = T> {
    inputs().map(|input| Unstructured::new(&input).arbitrary().unwrap())
}

fn all_round_trip<T: for<'a> Arbitrary<'a> + Debug + PartialEq, E: Debug, F: Debug>(
    encode: fn(&T, &mut BytesMut) -> Result<(), F>,
    decode: Decode<T, E>,
) {
    let mut distinct = std::collections::BTreeSet::new();
    for message in drawn::<T>() {
        let mut wire = BytesMut::new();
        encode(&message, &mut wire).unwrap();
        distinct.insert(wire.clone());
        assert_eq!(decode(&mut wire).unwrap(), Some(message));
    }
    assert!(distinct.len() > 100, "only {} differ", distinct.len());
}

#[test]
fn arbitrary_messages_are_well_formed() {
    all_round_trip(Packet::encode, Packet::decode);
    all_round_trip(Reply::encode, Reply::decode);
    all_round_trip(varnish::Request::encode, |wire| RequestDecoder::new().decode(wire));
    all_round_trip(Answer::encode, Answer::decode);
    all_round_trip(agent::wire::Request::encode, agent::wire::Request::decode);
}

fn most_are_flawed<T: Tamperable, E>(decode: Decode<T, E>) {
    let is_flawed = |near: &NearValid<T>| {
        let mut wire = BytesMut::from(near.as_ref());
        !matches!(decode(&mut wire), Ok(Some(_))) || !wire.is_empty()
    };
    let flawed = drawn::<NearValid<T>>().filter(is_flawed).count();
    assert!((201..400).contains(&flawed), "{flawed} of 400");
}

#[test]
fn near_valid_messages_are_mostly_refused() {
    most_are_flawed(Packet::decode);
    most_are_flawed(Reply::decode);
    most_are_flawed(Answer::decode);
}

fn echo(input: &[u8]) -> Result<Vec<u8>, String> {
    let server = UnrulyServer::<AgentModel>::from_input(input);
    let output = agent::Client::new(server).and_then(|mut client| client.exec("sleep 9; echo hi"));
    output.map(|output| output.stdout.into()).map_err(|error| error.to_string())
}

#[test]
fn the_server_behaves_without_input_and_repeats_itself_with_it() {
    assert_eq!(echo(b""), Ok(b"hi\n".into()));
    let outcomes: Vec<_> = inputs().take(100).map(|input| (echo(&input), input)).collect();
    assert!(outcomes.iter().all(|(outcome, input)| *outcome == echo(input)));
    let errors = outcomes.iter().filter(|(outcome, _)| outcome.is_err()).count();
    assert!((10..90).contains(&errors), "{errors} of 100 failed");
}

#[test]
fn a_read_with_nothing_owed_times_out_or_stays_pending() {
    let mut server = UnrulyServer::<CharonModel>::from_input(b"");
    assert_eq!(Read::read(&mut server, &mut [0]).unwrap_err().kind(), ErrorKind::TimedOut);

    let task = &mut Context::from_waker(Waker::noop());
    assert!(pin!(server.read_u8()).poll(task).is_pending());
    let exchange = async {
        server.write_all(b"\0\0\0\x05\x03\x03log").await?;
        Ok::<_, std::io::Error>((server.read_u32().await?, server.read_u8().await?))
    };
    assert!(matches!(pin!(exchange).poll(task), Poll::Ready(Ok((1, 5)))));
}
