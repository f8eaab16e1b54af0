//! The names and keys that a protocol has, and the slips that a test can make in them.

use bytes::Bytes;

use crate::text::{Quoted, edit_distance};

/// What stubs and faults can aim at in one protocol.
#[doc(hidden)]
#[derive(Clone, Copy, Debug)]
pub struct Lexicon {
    /// The names of the daemon's requests, in any profile.
    pub(crate) names: fn() -> Vec<&'static str>,
    /// Judges an argument of the requests of one name, or of any.
    pub(crate) judge_key: fn(Option<&str>, &str, &[u8]) -> Option<Slip>,
    pub(crate) has_greeting: bool,
    pub(crate) has_events: bool,
    pub(crate) has_truncation: bool,
}

impl Lexicon {
    /// Of a protocol about which nothing is known, so that nothing is a slip.
    pub(crate) const OPEN: Self = Self {
        names: Vec::new,
        judge_key: |_, _, _| None,
        has_greeting: true,
        has_events: true,
        has_truncation: true,
    };

    /// `more` are further names that may stand here.
    pub(crate) fn judge_name(&self, name: &str, more: &[&'static str]) -> Option<Slip> {
        let meant = close_to(name, (self.names)().into_iter().chain(more.iter().copied()))?;
        let text =
            format!("no request was named {}; did you mean `{meant}`?", Quoted(name.as_bytes()));
        Some(Slip { text, excuse: Some(Excuse::Name(name.into())) })
    }
}

/// Something in a stub or a fault that keeps it from ever acting.
#[derive(Clone, Debug)]
pub(crate) struct Slip {
    pub(crate) text: String,
    /// What a request could have to show that it is no slip. `None` if no request can.
    pub(crate) excuse: Option<Excuse>,
}

#[derive(Clone, Debug)]
pub(crate) enum Excuse {
    Name(String),
    Key(String),
    Value(Bytes),
}

impl Slip {
    pub(crate) fn impossible(text: impl Into<String>) -> Self {
        Self { text: text.into(), excuse: None }
    }

    /// For a key that is not among `known`, which are all that `owner` has.
    pub(crate) fn of_key(owner: Option<&str>, key: &str, known: &[&str]) -> Self {
        let owner = owner.map_or("a request".into(), |name| format!("`{name}`"));
        let hint = match (close_to(key, known.iter().copied()), known) {
            (Some(meant), _) => format!("did you mean `{meant}`?"),
            (None, []) => "it has none".into(),
            (None, _) => format!("it has {}", known.join(", ")),
        };
        Self::impossible(format!("{owner} has no argument {}; {hint}", Quoted(key.as_bytes())))
    }
}

/// Fails on the first slip that no request could excuse.
pub(crate) fn refuse_impossible(slips: Vec<Slip>) -> Result<(), crate::Error> {
    let first = slips.into_iter().find(|slip| slip.excuse.is_none());
    first.map_or(Ok(()), |slip| Err(crate::Error::Invalid(slip.text)))
}

/// The known word that `word` looks like a slip for. `None` if it is known, or far from all.
pub(crate) fn close_to<'a>(
    word: &str,
    known: impl IntoIterator<Item = &'a str>,
) -> Option<&'a str> {
    let letters = |text: &str| {
        Vec::from_iter(
            text.bytes().filter(u8::is_ascii_alphanumeric).map(|it| it.to_ascii_lowercase()),
        )
    };
    let sorted = |mut letters: Vec<u8>| {
        letters.sort_unstable();
        letters
    };
    let (own, mut nearest) = (letters(word), None);
    for other in known {
        if other == word {
            return None;
        }
        let theirs = letters(other);
        let distance = match word.split_whitespace().next() == Some(other) {
            // A whole command line in the place of its name.
            true => 0,
            false => edit_distance(&own, &theirs),
        };
        // Two letters of a short word make another word, unless they are only swapped.
        let is_long = own.len().min(theirs.len()) > 4;
        let is_close = distance <= 1
            || distance == 2 && (is_long || sorted(own.clone()) == sorted(theirs.clone()));
        let rank = (distance, sorted(own.clone()) != sorted(theirs));
        if is_close && nearest.is_none_or(|(best, _)| rank < best) {
            nearest = Some((rank, other));
        }
    }
    nearest.map(|(_, other)| other)
}

#[cfg(test)]
mod tests {
    use rstest::rstest;

    #[rstest]
    #[case("vcl.sue", Some("vcl.use"))]
    #[case("VCL_USE", Some("vcl.use"))]
    #[case(" vcl use", Some("vcl.use"))]
    #[case("vcl.use boot", Some("vcl.use"))]
    #[case("bna", Some("ban"))]
    #[case("pnig", Some("ping"))]
    #[case("ban", None)]
    #[case("bind", None)]
    #[case("tls.cert.load", None)]
    fn a_slip_is_close(#[case] word: &str, #[case] meant: Option<&str>) {
        assert_eq!(super::close_to(word, ["ban", "ping", "vcl.show", "vcl.use"]), meant);
    }
}
