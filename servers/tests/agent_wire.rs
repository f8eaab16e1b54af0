//! Seeded properties of the agent's wire format.
#![cfg(feature = "agent")]

use bytes::{Bytes, BytesMut};
use rstest::rstest;
use wiredouble::agent::wire::{
    Answer, Error, IoctlBuf, MAX_PAYLOAD, Output, Pointee, Pointer, Request, Syscall, WorkerKind,
};
use wiredouble::model::Rng;

fn bytes(rng: &mut Rng) -> Bytes {
    let length = rng.below(20);
    (0..length).map(|_| *rng.pick(b"\0\0\xff\n \"\\ab=")).collect()
}

fn pointee(rng: &mut Rng) -> Pointee {
    if rng.chance(1, 2) {
        Pointee::Input(bytes(rng))
    } else {
        Pointee::Output(rng.next_u64() as u32)
    }
}

fn request(rng: &mut Rng) -> Request {
    let (number, fd, command) = (rng.next_u64() as u32, rng.next_u64() as i32, rng.next_u64());
    let call = Syscall::new(number).arg(command as i64).buffer(bytes(rng)).buffer(bytes(rng));
    match rng.below(12) {
        0 => Request::Exec(bytes(rng)),
        1 => Request::WriteFile { path: bytes(rng), data: bytes(rng) },
        2 => Request::ReadFile(bytes(rng)),
        3 => Request::Shutdown,
        4 => Request::Syscall(call),
        5 => Request::Ioctl { fd, command, data: bytes(rng) },
        6 => Request::ExecAsync(bytes(rng)),
        7 => Request::JobWait { job: number, timeout_seconds: fd as u32 },
        8 => Request::JobKill(number),
        9 => {
            let pointers = vec![Pointer { buffer: 0, offset: number, to: pointee(rng) }];
            Request::IoctlBuf(IoctlBuf { fd, command, data: bytes(rng), pointers })
        }
        10 => Request::SpawnWorker(*rng.pick(&[WorkerKind::Fork, WorkerKind::Thread])),
        _ => Request::SyscallPtr(call.pointer(number, pointee(rng)).pointer(0, pointee(rng))),
    }
}

fn answer(rng: &mut Rng) -> Answer {
    let (number, pid) = (rng.next_u64() as u32, rng.next_u64() as i32);
    let output = Output { exit_code: pid, stdout: bytes(rng), stderr: bytes(rng) };
    match rng.below(8) {
        0 => Answer::Ready,
        1 => Answer::ExecResult(output),
        2 => Answer::FileData(bytes(rng)),
        3 => Answer::Error(bytes(rng)),
        4 => Answer::SyscallResult { result: rng.next_u64() as i64, data: bytes(rng) },
        5 => Answer::JobStarted { job: number, pid },
        6 => Answer::JobResult(output),
        _ => Answer::WorkerStarted { port: number, pid },
    }
}

macro_rules! round_trip {
    ($test:ident, $kind:ty, $generate:ident) => {
        #[rstest]
        fn $test(#[values(1, 2, 7, 4096)] longest_piece: usize) {
            let mut rng = Rng::seeded(longest_piece as u64);
            let sent: Vec<_> = (0..500).map(|_| $generate(&mut rng)).collect();
            let mut wire = BytesMut::new();
            for message in &sent {
                message.encode(&mut wire).unwrap();
                assert_eq!(&message.to_string().parse::<$kind>().unwrap(), message);
            }
            let (mut input, mut received) = (BytesMut::new(), Vec::new());
            while !wire.is_empty() {
                input.extend(wire.split_to(wire.len().min(1 + rng.below(longest_piece))));
                received.extend(std::iter::from_fn(|| <$kind>::decode(&mut input).unwrap()));
            }
            assert_eq!(received, sent);
        }
    };
}

round_trip!(requests_survive_any_split_and_their_text_form, Request, request);
round_trip!(answers_survive_any_split_and_their_text_form, Answer, answer);

#[test]
fn one_byte_over_the_largest_payload_is_refused_and_nothing_is_written() {
    let mut wire = BytesMut::new();
    let refused = Request::Exec(vec![b'a'; MAX_PAYLOAD + 1].into()).encode(&mut wire);
    assert_eq!((refused, wire.len()), (Err(Error::TooLarge(MAX_PAYLOAD as u64 + 1)), 0));
    Request::Exec(vec![b'a'; MAX_PAYLOAD].into()).encode(&mut wire).unwrap();
    assert_eq!(wire.len(), 5 + MAX_PAYLOAD);
}

#[test]
fn an_announced_length_allocates_nothing() {
    let mut input = BytesMut::from(&b"\x02\0\0\0\x01"[..]);
    assert_eq!(Request::decode(&mut input), Ok(None));
    assert!(input.capacity() < 100);
}
