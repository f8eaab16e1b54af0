//! The VICI wire layer: the documented example, seeded round trips, and refusals.
#![cfg(feature = "vici")]

use bytes::BytesMut;
use rstest::rstest;
use wiredouble::model::Rng;
use wiredouble::vici::wire::{
    DecodeErrorKind as Kind, Element, EncodeError, MAX_FRAME, Message, Packet,
    StructureError as Structure,
};

fn name(rng: &mut Rng) -> String {
    let length = *rng.pick(&[0, 1, 1, 2, 8, 255]);
    (0..length).map(|_| char::from(*rng.pick(b"ab- \"\\={}[].#"))).collect()
}

fn value(rng: &mut Rng) -> Vec<u8> {
    let length = *rng.pick(&[0, 1, 1, 2, 5, 300]);
    match rng.chance(1, 3) {
        true => rng.bytes(length),
        false => (0..length).map(|_| *rng.pick(b"a \"\\={}[]")).collect(),
    }
}

fn message(rng: &mut Rng, depth: usize) -> Message {
    (0..rng.below(5)).fold(Message::new(), |so_far, _| match rng.below(3) {
        0 if depth > 0 => so_far.section(&name(rng), message(rng, depth - 1)),
        1 => so_far.list(&name(rng), (0..rng.below(4)).map(|_| value(rng))),
        _ => so_far.value(&name(rng), value(rng)),
    })
}

fn packet(rng: &mut Rng) -> Packet {
    match rng.below(8) {
        0 => Packet::CmdRequest(name(rng), message(rng, 3)),
        1 => Packet::CmdResponse(message(rng, 3)),
        2 => Packet::CmdUnknown,
        3 => Packet::EventRegister(name(rng)),
        4 => Packet::EventUnregister(name(rng)),
        5 => Packet::EventConfirm,
        6 => Packet::EventUnknown,
        _ => Packet::Event(name(rng), message(rng, 3)),
    }
}

fn encoded(packet: &Packet) -> Result<BytesMut, EncodeError> {
    let mut out = BytesMut::new();
    let result = packet.encode(&mut out);
    assert!(result.is_ok() || out.is_empty(), "a refused packet left bytes behind");
    result.map(|()| out)
}

#[test]
fn encodes_the_documented_example() {
    let inner = Message::new()
        .section("sub-section", Message::new().value("key2", "value2"))
        .list("list1", ["item1", "item2"]);
    let example = Message::new().value("key1", "value1").section("section1", inner);
    let bytes = b"\x03\x04key1\x00\x06value1\x01\x08section1\x01\x0bsub-section\
        \x03\x04key2\x00\x06value2\x02\x04\x05list1\x05\x00\x05item1\x05\x00\x05item2\x06\x02";
    let mut out = BytesMut::new();
    example.encode(&mut out).unwrap();
    assert_eq!(out, &bytes[..]);
    assert_eq!(Message::decode(bytes), Ok(example));
}

#[test]
fn packets_survive_any_split_and_the_text_form() {
    for seed in 0..500 {
        let rng = &mut Rng::seeded(seed);
        let packets: Vec<_> = (0..4).map(|_| packet(rng)).collect();
        let wire: Vec<u8> = packets.iter().flat_map(|packet| encoded(packet).unwrap()).collect();
        let (mut input, mut decoded) = (BytesMut::new(), Vec::new());
        for piece in wire.chunks(*rng.pick(&[1, 2, 3, 7, 64, 4096])) {
            input.extend_from_slice(piece);
            decoded.extend(std::iter::from_fn(|| Packet::decode(&mut input).unwrap()));
        }
        assert_eq!(decoded, packets, "seed {seed}");
        for packet in packets {
            let text = packet.to_string();
            assert!(text.bytes().all(|byte| matches!(byte, b'\n' | b' '..=b'~')), "seed {seed}");
            assert_eq!(text.parse(), Ok(packet), "seed {seed}");
        }
    }
}

#[test]
fn a_corrupted_frame_is_refused_or_encodes_back_to_itself() {
    for seed in 0..2000 {
        let rng = &mut Rng::seeded(seed);
        let mut wire = encoded(&packet(rng)).unwrap();
        let at = 4 + rng.below(wire.len() - 4);
        wire[at] = rng.below(9) as u8;
        match Packet::decode(&mut wire.clone()) {
            Ok(packet) => assert_eq!(encoded(&packet.unwrap()), Ok(wire), "seed {seed}"),
            Err(error) => assert!(error.offset <= wire.len(), "seed {seed}"),
        }
    }
}

#[rstest]
#[case(b"", 4, Kind::EmptyFrame)]
#[case(b"\x08", 4, Kind::UnknownPacket(8))]
#[case(b"\x00\x05ab", 5, Kind::CutName)]
#[case(b"\x03\x01\x80", 5, Kind::UnprintableName)]
#[case(b"\x05\x00", 5, Kind::TrailingBytes)]
#[case(b"\x01\x07", 5, Kind::UnknownElement(7))]
#[case(b"\x01\x03\x01k\x00\x02v", 8, Kind::CutValue)]
#[case(b"\x01\x02", 5, Kind::Structure(Structure::StraySectionEnd))]
#[case(b"\x01\x05\x00\x00", 5, Kind::Structure(Structure::OutsideList))]
#[case(b"\x01\x04\x00\x04\x00", 7, Kind::Structure(Structure::InsideList))]
#[case(b"\x01\x01\x00", 7, Kind::Structure(Structure::UnclosedSection))]
#[case(b"\x01\x04\x00", 7, Kind::Structure(Structure::UnclosedList))]
fn names_the_fault_and_its_offset(#[case] payload: &[u8], #[case] at: usize, #[case] kind: Kind) {
    let error = Packet::from_payload(payload).unwrap_err();
    assert_eq!((error.offset, error.kind), (at, kind));
}

#[test]
fn refuses_a_long_frame_on_its_header() {
    let header = |length: usize| BytesMut::from(&(length as u32).to_be_bytes()[..]);
    assert_eq!(Packet::decode(&mut header(MAX_FRAME)), Ok(None));
    let error = Packet::decode(&mut header(MAX_FRAME + 1)).unwrap_err();
    assert_eq!(error.kind, Kind::FrameTooLong(MAX_FRAME + 1));
}

#[test]
fn refuses_to_encode_what_does_not_fit() {
    let response = |message| encoded(&Packet::CmdResponse(message));
    assert!(response(Message::new().value(&"k".repeat(255), [0; 65_535])).is_ok());
    assert_eq!(
        response(Message::new().list("certs", ["é".repeat(32_770)])),
        Err(EncodeError::ValueTooLong { name: "certs".into(), length: 65_540 })
    );
    let long = "k".repeat(256);
    assert_eq!(response(Message::new().value(&long, "")), Err(EncodeError::NameTooLong(long)));
    let odd = Packet::EventRegister("é".into());
    assert_eq!(encoded(&odd), Err(EncodeError::UnprintableName("é".into())));
    let big = Message::new().list("", vec![vec![0; 65_535]; 8]);
    assert_eq!(response(big), Err(EncodeError::FrameTooLong(524_308)));
}

#[test]
fn nesting_of_any_depth_needs_no_stack() {
    let depth = 170_000;
    let mut elements = vec![Element::SectionStart(""); depth];
    elements.resize(2 * depth, Element::SectionEnd);
    let packet = Packet::CmdResponse(Message::from_elements(elements).unwrap());
    assert!(Packet::decode(&mut encoded(&packet).unwrap()) == Ok(Some(packet.clone())));
    assert!(packet.to_string().parse() == Ok(packet));
}

#[rstest]
#[case("CMD_RESPONSE\n\nkey", "line 3: expected `= value`, `{` or `[` after the name")]
#[case("CMD_RESPONSE\ngw {\na = 1", "line 3: a section is not closed")]
#[case("CMD_RESPONSE\na = \"b\" c", "line 2: text follows the closing quote")]
#[case("CMD_REQUEST", "line 1: expected a name")]
#[case("EVENT_CONFIRM\na = 1", "line 2: EVENT_CONFIRM carries no message")]
fn bad_text_is_refused_with_its_line(#[case] text: &str, #[case] expected: &str) {
    assert_eq!(text.parse::<Packet>().unwrap_err().to_string(), expected);
}
