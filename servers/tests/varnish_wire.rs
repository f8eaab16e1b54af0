//! Seeded properties of the varnish wire layer.
#![cfg(feature = "varnish")]

use bytes::BytesMut;
use rstest::rstest;
use wiredouble::model::Rng;
use wiredouble::varnish::wire::{
    Challenge, MAX_REQUEST, MAX_WORDS, Problem, Reply, Request, RequestDecoder, WireError,
};

/// All that `decode` makes of `wire` when it arrives in pieces of at most `piece` bytes.
fn decode_in_pieces<T>(
    wire: &[u8],
    piece: usize,
    rng: &mut Rng,
    mut decode: impl FnMut(&mut BytesMut) -> Result<Option<T>, WireError>,
) -> Vec<Result<T, WireError>> {
    let (mut input, mut rest, mut results) = (BytesMut::new(), wire, Vec::new());
    while !rest.is_empty() {
        let (head, tail) = rest.split_at(rest.len().min(1 + rng.below(piece)));
        input.extend_from_slice(head);
        rest = tail;
        results.extend(std::iter::from_fn(|| decode(&mut input).transpose()));
    }
    results
}

fn awkward_bytes(rng: &mut Rng, most: usize) -> Vec<u8> {
    (0..rng.below(most)).map(|_| *rng.pick(b"aEOF<<-x07 \t\r\n\x0b\x0c\"\\\xa0\xff")).collect()
}

#[test]
fn replies_survive_any_split() {
    let rng = &mut Rng::seeded(1);
    let replies: Vec<_> = (0..500)
        .map(|_| Reply::new(100 + rng.below(900) as u16, awkward_bytes(rng, 300)))
        .collect();
    let mut wire = BytesMut::new();
    replies.iter().for_each(|reply| reply.encode(&mut wire).unwrap());
    let expected: Vec<_> = replies.into_iter().map(Ok).collect();
    for piece in [1, 7, 4096] {
        assert_eq!(decode_in_pieces(&wire, piece, rng, Reply::decode), expected);
    }
}

#[test]
fn requests_that_encode_come_back_the_same() {
    let rng = &mut Rng::seeded(2);
    let (mut wire, mut expected) = (BytesMut::new(), Vec::new());
    for _ in 0..3000 {
        let request = Request::new((0..=rng.below(4)).map(|_| awkward_bytes(rng, 12)));
        let encoded = match rng.chance(1, 2) {
            true => request.encode(&mut wire),
            false => request.encode_with_document(b"EOF", &mut wire),
        };
        expected.extend(encoded.ok().map(|()| Ok(request)));
    }
    assert!(expected.len() > 2500);
    for piece in [1, 7, 4096] {
        let mut decoder = RequestDecoder::new();
        assert_eq!(decode_in_pieces(&wire, piece, rng, |input| decoder.decode(input)), expected);
    }
}

#[rstest]
fn noise_decodes_the_same_however_it_is_split(#[values(true, false)] is_authenticated: bool) {
    let rng = &mut Rng::seeded(3);
    for _ in 0..300 {
        let wire = awkward_bytes(rng, 400);
        let [bytewise, whole] = [1, 1 << 20].map(|piece| {
            let mut decoder = RequestDecoder::new();
            decoder.set_authenticated(is_authenticated);
            decode_in_pieces(&wire, piece, rng, |input| decoder.decode(input))
        });
        assert_eq!(bytewise, whole);
    }
}

#[rstest]
#[case("HTTP", Problem::BadHeader, 0)]
#[case("200 4\nPONG\n", Problem::BadHeader, 5)]
#[case("200 1 2     \n", Problem::BadHeader, 6)]
#[case("200 1       \nab", Problem::MissingNewline, 14)]
fn a_bad_reply_is_located(#[case] wire: &str, #[case] problem: Problem, #[case] offset: usize) {
    let error = Reply::decode(&mut wire.into()).unwrap_err();
    assert_eq!((error.problem, error.offset), (problem, offset));
}

#[rstest]
#[case("ping \\.\n", Problem::BadEscape, 5)]
#[case("-ping a\"\n", Problem::StrayQuote, 7)]
#[case("ping \"a\n", Problem::UnclosedQuote, 5)]
#[case("\"a\"\"b\"\n", Problem::MissingSeparator, 3)]
#[case(&"a".repeat(MAX_REQUEST + 1), Problem::RequestTooLong, MAX_REQUEST)]
#[case(&("a ".repeat(MAX_WORDS + 1) + "\n"), Problem::TooManyWords, 2 * MAX_WORDS)]
fn a_bad_request_is_located(#[case] wire: &str, #[case] problem: Problem, #[case] offset: usize) {
    let error = RequestDecoder::new().decode(&mut wire.into()).unwrap_err();
    assert_eq!((error.problem, error.offset), (problem, offset));
}

#[test]
fn what_does_not_fit_is_refused_and_nothing_is_written() {
    let out = &mut BytesMut::new();
    let refusals = [
        (Reply::new(99, "").encode(out), Problem::BadStatus),
        (Reply::ok(vec![0; 100_000_000]).encode(out), Problem::BodyTooLong),
        (Request::new([""; 0]).encode(out), Problem::Empty),
        (Request::new(["a", "b\0c"]).encode(out), Problem::Nul),
        (Request::new(["a", "<<", "b"]).encode(out), Problem::OpensDocument),
        (Request::new(["a", "EOF\nquit\n"]).encode_with_document(b"EOF", out), Problem::BadMarker),
        (Request::new(["a", "E"]).encode_with_document(b"EOF", out), Problem::BadMarker),
    ];
    for (result, problem) in refusals {
        assert_eq!(result.unwrap_err().problem, problem);
    }
    assert!(out.is_empty());
}

#[test]
fn only_the_whole_answer_is_accepted() {
    let challenge = Challenge::from(*b"ixslvvxrgkjptxmcgnnsdxsvdmvfympg");
    let answer = b"455ce847f0073c7ab3b1465f74507b75d3dc064c1e7de3b71e00de9092fdc89a";
    assert!(challenge.accepts(b"foo\n", answer));
    assert!(challenge.accepts(b"foo\n", &answer.to_ascii_uppercase()));
    assert!(!challenge.accepts(b"foo", answer));
    assert!(!challenge.accepts(b"foo\n", &answer[..63]));
    assert!(!challenge.accepts(b"foo\n", b""));
}
