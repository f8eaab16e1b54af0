use std::borrow::Cow;
use std::fmt;

use bytes::{Bytes, BytesMut};

use super::decoder::Document;
use super::{MAX_REQUEST, MAX_WORDS, Problem, WireError, words};
use crate::text::Quoted;

/// What a client sends: a command and its arguments, with quoting and here-document resolved.
#[derive(Clone, PartialEq, Eq)]
pub struct Request {
    pub(super) words: Vec<Bytes>,
}

impl Request {
    /// A request of these words, the command first.
    pub fn new(words: impl IntoIterator<Item = impl AsRef<[u8]>>) -> Self {
        Self {
            words: words.into_iter().map(|word| Bytes::copy_from_slice(word.as_ref())).collect(),
        }
    }

    /// The command and its arguments.
    pub fn words(&self) -> &[Bytes] {
        &self.words
    }

    /// The first word.
    pub fn command(&self) -> &[u8] {
        self.words.first().map_or(&[], |word| word)
    }

    /// The words after the first.
    pub fn arguments(&self) -> &[Bytes] {
        self.words.get(1..).unwrap_or_default()
    }

    /// The argument with this number, counted from 1, with U+FFFD for bytes that are not UTF-8.
    pub fn argument(&self, number: usize) -> Option<Cow<'_, str>> {
        self.arguments().get(number.checked_sub(1)?).map(|word| String::from_utf8_lossy(word))
    }

    /// Appends the request as one line, or leaves `out` alone if varnishd would read it otherwise.
    pub fn encode(&self, out: &mut BytesMut) -> Result<(), WireError> {
        let line = write_line(&self.words)?;
        if matches!(&self.words[..], [.., opener, last] if opener == "<<" && !last.is_empty()) {
            return Err(Problem::OpensDocument.at(line.len()));
        }
        out.extend_from_slice(&line);
        Ok(())
    }

    /// Like [`encode`](Self::encode), with the last word as a here-document that `marker` ends.
    pub fn encode_with_document(&self, marker: &[u8], out: &mut BytesMut) -> Result<(), WireError> {
        let (text, head) = self.words.split_last().ok_or(Problem::Empty.at(0))?;
        let opener = [Bytes::from("<<"), Bytes::copy_from_slice(marker)];
        let line = write_line(&[head, &opener].concat())?;
        if let Some(at) = text.iter().position(|&byte| byte == 0) {
            return Err(Problem::Nul.at(line.len() + at));
        }
        let document = [text, marker, b"\n"].concat();
        if document.len() > MAX_REQUEST {
            return Err(Problem::RequestTooLong.at(line.len() + MAX_REQUEST));
        }
        let end = Document::new(marker.to_vec()).find_end(&document);
        if marker.is_empty() || end != Some(document.len() - 1) {
            return Err(Problem::BadMarker.at(line.len() + end.unwrap_or(text.len())));
        }
        out.extend_from_slice(&line);
        out.extend_from_slice(&document);
        Ok(())
    }
}

fn write_line(words: &[Bytes]) -> Result<Vec<u8>, WireError> {
    let mut line = Vec::new();
    for (index, word) in words.iter().enumerate() {
        if index == MAX_WORDS {
            return Err(Problem::TooManyWords.at(line.len()));
        }
        if word.contains(&0) {
            return Err(Problem::Nul.at(line.len()));
        }
        words::write(word, &mut line);
        if line.len() > MAX_REQUEST {
            return Err(Problem::RequestTooLong.at(MAX_REQUEST));
        }
        line.push(b' ');
    }
    *line.last_mut().ok_or(Problem::Empty.at(0))? = b'\n';
    Ok(line)
}

/// Compares word by word, as in `assert_eq!(request, ["vcl.use", "blue"])`.
impl<const COUNT: usize> PartialEq<[&str; COUNT]> for Request {
    fn eq(&self, words: &[&str; COUNT]) -> bool {
        self.words == words
    }
}

impl fmt::Display for Request {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        for (index, word) in self.words.iter().enumerate() {
            f.write_str(if index == 0 { "" } else { " " })?;
            let is_plain = |byte: &u8| byte.is_ascii_graphic() && !b"\"\\".contains(byte);
            if index > 0 && self.command() == b"auth" {
                f.write_str("<hidden>")?;
            } else if !word.is_empty() && word.iter().all(is_plain) {
                f.write_str(&String::from_utf8_lossy(word))?;
            } else {
                write!(f, "{}", Quoted(word))?;
            }
        }
        Ok(())
    }
}

impl fmt::Debug for Request {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "Request({self})")
    }
}

impl crate::model::Request for Request {
    fn name(&self) -> Cow<'_, str> {
        String::from_utf8_lossy(self.command())
    }

    fn fields(&self) -> Vec<(String, Bytes)> {
        self.arguments()
            .iter()
            .zip(1..)
            .map(|(word, key)| (format!("{key}"), word.clone()))
            .collect()
    }

    fn is_secret(&self, _key: &str) -> bool {
        self.command() == b"auth"
    }

    fn lexicon() -> crate::model::Lexicon {
        crate::varnish::commands::LEXICON
    }

    fn overhead(&self) -> usize {
        // Each word has a handle and up to two allocations.
        self.words.len() * 4 * size_of::<Bytes>()
    }
}
