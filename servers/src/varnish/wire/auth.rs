use sha2::{Digest, Sha256};

use super::{Reply, Status};
use crate::model::Rng;

/// The 32 bytes that a client hashes with the secret to prove that it knows it.
///
/// ```
/// use wiredouble::varnish::wire::Challenge;
///
/// let challenge = Challenge::from(*b"ixslvvxrgkjptxmcgnnsdxsvdmvfympg");
/// assert_eq!(
///     challenge.answer(b"foo\n"),
///     "455ce847f0073c7ab3b1465f74507b75d3dc064c1e7de3b71e00de9092fdc89a",
/// );
/// ```
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Challenge([u8; 32]);

impl From<[u8; 32]> for Challenge {
    fn from(bytes: [u8; 32]) -> Self {
        Self(bytes)
    }
}

impl From<Challenge> for [u8; 32] {
    fn from(challenge: Challenge) -> Self {
        challenge.0
    }
}

impl Challenge {
    /// 32 lower-case letters, as varnishd draws them.
    #[doc(hidden)]
    pub fn random(rng: &mut Rng) -> Self {
        Self(std::array::from_fn(|_| b'a' + rng.below(26) as u8))
    }

    /// The challenge in a greeting, if the greeting asks for authentication.
    pub fn in_greeting(greeting: &Reply) -> Option<Self> {
        greeting.body.first_chunk().filter(|_| greeting.status == Status::AUTH).copied().map(Self)
    }

    /// The greeting that poses this challenge.
    pub fn greeting(&self) -> Reply {
        Reply::new(Status::AUTH, [&self.0[..], b"\n\nAuthentication required.\n"].concat())
    }

    /// The argument of `auth`, given the exact bytes of the secret file.
    pub fn answer(&self, secret: &[u8]) -> String {
        let parts: [&[u8]; 5] = [&self.0, b"\n", secret, &self.0, b"\n"];
        hex::encode(parts.into_iter().fold(Sha256::new(), Digest::chain_update).finalize())
    }

    /// Whether `answer` is right, in either case. The time taken does not tell where it differs.
    pub fn accepts(&self, secret: &[u8], answer: &[u8]) -> bool {
        let expected = self.answer(secret);
        let difference = expected.bytes().zip(answer).fold(0, |difference, (ours, theirs)| {
            std::hint::black_box(difference | (ours ^ theirs.to_ascii_lowercase()))
        });
        difference == 0 && answer.len() == expected.len()
    }
}
