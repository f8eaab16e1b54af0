//! The ways in which editors and shells change a secret, found from a wrong answer.

use super::Challenge;

const BOM: &[u8] = b"\xef\xbb\xbf";

/// Each guess costs a hash of the secret, and no longer one has been through an editor.
const LONGEST_GUESSED: usize = 4096;

/// A secret as the client may have it, and what to say of the change. `None` is no change.
type Guess = (Vec<u8>, Option<&'static str>);

fn marks(secret: &[u8]) -> [Guess; 2] {
    let other = match secret.strip_prefix(BOM) {
        Some(rest) => (rest.into(), Some("lacks the byte-order mark (BOM) that the daemon's has")),
        None => ([BOM, secret].concat(), Some("starts with a byte-order mark (BOM)")),
    };
    [(secret.into(), None), other]
}

fn line_ends(secret: &[u8]) -> [Guess; 3] {
    let ending_in = |end: &[u8]| {
        let lines = secret.split_inclusive(|byte| *byte == b'\n');
        lines
            .flat_map(|line| without_newline(line).map_or(line.into(), |it| [it, end].concat()))
            .collect()
    };
    [
        (secret.into(), None),
        (ending_in(b"\r\n"), Some("has CRLF where the daemon's has LF")),
        (ending_in(b"\n"), Some("has LF where the daemon's has CRLF")),
    ]
}

fn endings(secret: &[u8]) -> [Guess; 5] {
    let without = |rest: Option<&[u8]>| rest.unwrap_or(secret).to_vec();
    [
        (secret.into(), None),
        (without(without_newline(secret)), Some("lacks the final newline")),
        (without(secret.strip_suffix(b"\n")), Some("lacks the LF of the final CRLF")),
        ([secret, b"\n"].concat(), Some("has an extra final newline")),
        ([secret, b"\r\n"].concat(), Some("has an extra final newline, a CRLF")),
    ]
}

fn without_newline(line: &[u8]) -> Option<&[u8]> {
    line.strip_suffix(b"\r\n").or(line.strip_suffix(b"\n"))
}

impl Challenge {
    /// How the secret behind a wrong `answer` differs from `secret`, if only by a byte-order mark
    /// or by line ends. The text shows nothing else of either.
    pub fn near_miss(&self, secret: &[u8], answer: &[u8]) -> Option<String> {
        if self.accepts(&[secret, b"\n"].concat(), answer) {
            return Some("the client added an LF to the secret".into());
        }
        if self.accepts(secret.trim_ascii_end(), answer) {
            let is_wrong = !self.accepts(secret, answer);
            return is_wrong.then(|| "the client trimmed the end of the secret".into());
        }
        if secret.len() > LONGEST_GUESSED {
            return None;
        }
        for (marked, mark) in marks(secret) {
            for (lines, line_end) in line_ends(&marked) {
                if let Some((_, ending)) =
                    endings(&lines).into_iter().find(|(guess, _)| self.accepts(guess, answer))
                {
                    let changes: Vec<_> = [mark, line_end, ending].into_iter().flatten().collect();
                    let text = format!("the client's secret {}", changes.join(", and "));
                    return (!changes.is_empty()).then_some(text);
                }
            }
        }
        None
    }
}
