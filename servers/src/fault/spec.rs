//! A fault as text: `KIND[=VALUE][,on=NAME][,nth=N][,times=N][,verbatim]`.

use std::fmt;
use std::str::FromStr;
use std::time::Duration;

use super::{Corrupt, Ending, Fault, HangUp, Kind, Pieces, Substitution, Wait};
use crate::Error;
use crate::text::{Quoted, nearest, parse_duration};

pub(super) const LARGEST_FLOOD: usize = 1_000_000;

const KINDS: [&str; 13] = [
    "split", "coalesce", "delay", "throttle", "stall", "cut", "close", "reset", "corrupt", "event",
    "flood", "truncate", "late",
];

impl FromStr for Fault {
    type Err = Error;

    fn from_str(spec: &str) -> Result<Self, Error> {
        parse(spec).map_err(|problem| {
            Error::Invalid(format!("{} is not a fault: {problem}", Quoted(spec.as_bytes())))
        })
    }
}

fn parse(spec: &str) -> Result<Fault, String> {
    let mut parts = spec.split(',').map(|part| match part.split_once('=') {
        Some((key, value)) => (key.trim(), Some(value.trim())),
        None => (part.trim(), None),
    });
    let (kind, value) = parts.next().unwrap_or_default();
    let duration = |text| parse_duration(text).map_err(|error| error.to_string());
    let mut fault = match (kind, value) {
        ("split", None) => Fault::split(),
        ("split", Some(size)) => Fault::split_every(number(kind, size, 1)?),
        ("coalesce", None) => Fault::coalesce(Duration::from_millis(20)),
        ("coalesce", Some(window)) => Fault::coalesce(duration(window)?),
        ("delay", Some(time)) => Fault::delay(duration(time)?),
        ("throttle", Some(rate)) => Fault::throttle(number(kind, rate, 1)?),
        ("stall", bytes) => Fault::stall(number(kind, bytes.unwrap_or("0"), 0)?),
        ("cut", Some(bytes)) => Fault::cut(number(kind, bytes, 0)?),
        ("close", None) => Fault::close(),
        ("reset", None) => Fault::reset(),
        ("corrupt", None) => Fault::corrupt(),
        ("corrupt", Some(offset)) => Fault::corrupt_at(number(kind, offset, 0)?),
        ("event", None) => Fault::event(),
        ("flood", count) => match number(kind, count.unwrap_or("1000"), 1)? {
            count @ ..=LARGEST_FLOOD => Fault::flood(count),
            _ => return Err(format!("a flood has at most {LARGEST_FLOOD} events")),
        },
        ("truncate", None) => Fault::truncate(),
        ("late", None) => Fault::late(),
        ("delay", None) => return Err("delay needs a time, as in delay=200ms".into()),
        ("throttle" | "cut", None) => return Err(format!("{kind} needs bytes, as in {kind}=100")),
        _ if KINDS.contains(&kind) => return Err(format!("{kind} takes no value")),
        _ => {
            let guess = nearest(kind, KINDS).unwrap_or_default();
            return Err(format!("did you mean {guess}? The kinds are {}", KINDS.join(", ")));
        }
    };
    for part in parts {
        fault = match part {
            ("on", Some(name)) if !name.is_empty() => fault.on(name),
            ("nth", Some(n)) => fault.nth(number("nth", n, 1)? as u64),
            ("times", Some(count)) => fault.times(number("times", count, 1)? as u64),
            ("verbatim", None) => fault.verbatim(),
            _ => return Err("after the kind come only on=NAME, nth=N, times=N and verbatim".into()),
        };
    }
    Ok(fault)
}

fn number(key: &str, text: &str, least: usize) -> Result<usize, String> {
    let number = text.parse().ok().filter(|number| *number >= least);
    number.ok_or_else(|| format!("{key} takes a whole number from {least} up"))
}

impl fmt::Display for Fault {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let millis = |duration: &Duration| duration.as_nanos() as f64 / 1e6;
        match &self.kind {
            Kind::Pieces(Pieces::Seeded) => write!(f, "split"),
            Kind::Pieces(Pieces::Sized(size)) => write!(f, "split={size}"),
            Kind::Pieces(Pieces::Throttled(rate)) => write!(f, "throttle={rate}"),
            Kind::Wait(Wait::Delay(time)) => write!(f, "delay={}ms", millis(time)),
            Kind::Wait(Wait::Gather(window)) => write!(f, "coalesce={}ms", millis(window)),
            Kind::Wait(Wait::NextRequest) => write!(f, "late"),
            Kind::HangUp(HangUp { ending: Ending::Reset, .. }) => write!(f, "reset"),
            Kind::HangUp(HangUp { ending: Ending::Close, after: 0 }) => write!(f, "close"),
            Kind::HangUp(HangUp { ending: Ending::Close, after }) => write!(f, "cut={after}"),
            Kind::HangUp(HangUp { ending: Ending::Stall, after }) => write!(f, "stall={after}"),
            Kind::Corrupt(Corrupt(None)) => write!(f, "corrupt"),
            Kind::Corrupt(Corrupt(Some(offset))) => write!(f, "corrupt={offset}"),
            Kind::Substitution(Substitution::EventsFirst(1)) => write!(f, "event"),
            Kind::Substitution(Substitution::EventsFirst(count)) => write!(f, "flood={count}"),
            Kind::Substitution(Substitution::Truncated) => write!(f, "truncate"),
        }?;
        if let Some(name) = &self.on {
            write!(f, ",on={name}")?;
        }
        if let Some(n) = self.nth {
            write!(f, ",nth={n}")?;
        }
        if let Some(count) = self.times {
            write!(f, ",times={count}")?;
        }
        if self.is_verbatim {
            write!(f, ",verbatim")?;
        }
        Ok(())
    }
}

#[cfg(test)]
mod tests {
    use rstest::rstest;

    use super::*;

    #[test]
    fn every_spec_survives_a_round_trip() {
        let specs = "split split=3 coalesce=20ms delay=0.5ms throttle=100 stall=4 cut=9 close \
                     reset corrupt corrupt=7 event flood=50 truncate late,on=ping,nth=2,times=3,verbatim";
        for spec in specs.split(' ') {
            assert_eq!(spec.parse::<Fault>().unwrap().to_string(), spec);
        }
    }

    #[rstest]
    #[case("dealy=1s", "did you mean delay?")]
    #[case("delay", "needs a time")]
    #[case("delay=5", "not a duration")]
    #[case("delay=-1s", "not a duration")]
    #[case("delay=1e30s", "not a duration")]
    #[case("split=0", "from 1 up")]
    #[case("close=1", "takes no value")]
    #[case("close,at=1", "on=NAME")]
    #[case("flood=99999999", "at most")]
    fn a_bad_spec_is_explained(#[case] spec: &str, #[case] cause: &str) {
        let error = spec.parse::<Fault>().unwrap_err().to_string();
        assert!(error.contains(cause), "{error}");
    }
}
