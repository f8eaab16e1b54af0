//! Expands parameters, commands and arithmetic in a word.

use std::sync::Arc;

use super::run::Work;
use super::syntax::{List, Operation, Part, Piece, Word, as_name};
use super::tilde::Position;
use super::{Shell, Stop};
use crate::agent::simulated::held::Held;
use crate::agent::simulated::kernel::PIPE_CAPACITY;
use crate::agent::simulated::pattern::Pattern;
use crate::agent::simulated::process::CHUNK;
use crate::agent::simulated::status::exit_code;
use crate::agent::simulated::world::Boxed;

/// What may still happen to a piece of an expanded word.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Role {
    Quoted,
    /// Written in the script: it may be a pattern.
    Literal,
    /// It may be split, and be a pattern.
    Expanded,
    /// It stands between two arguments in `$@`, and ends a field.
    Boundary,
}

pub(super) type Segments = Vec<(Role, Held)>;

impl Shell {
    /// A word as one string, with no splitting and no file names.
    pub(super) async fn expand_string(&mut self, word: &Word) -> Result<Held, Stop> {
        self.expand_joined(word, false).await
    }

    pub(super) async fn expand_assignment(&mut self, word: &Word) -> Result<Held, Stop> {
        self.expand_joined(word, true).await
    }

    async fn expand_joined(&mut self, word: &Word, is_assigned: bool) -> Result<Held, Stop> {
        let mut segments = Vec::new();
        self.expand(word, Role::Literal, is_assigned, &mut segments).await?;
        let mut joined = self.process.pool.hold(b"")?;
        for (_, text) in &segments {
            joined.push(text)?;
        }
        Ok(joined)
    }

    pub(super) async fn expand_pattern(&mut self, word: &Word) -> Result<Pattern, Stop> {
        let mut pattern = self.process.pool.hold(b"")?;
        for (role, text) in self.segments(word).await? {
            super::fields::extend_pattern(&mut pattern, &text, role)?;
        }
        Pattern::new(&pattern)
    }

    pub(super) async fn segments(&mut self, word: &Word) -> Result<Segments, Stop> {
        let mut segments = Vec::new();
        self.expand(word, Role::Literal, false, &mut segments).await?;
        Ok(segments)
    }

    pub(super) fn emit(&self, out: &mut Segments, role: Role, text: &[u8]) -> Result<(), Stop> {
        // A short word is covered by the step that its command has paid.
        if text.len() > 64 || out.len() > 8 {
            self.process.charge(text.len())?;
        }
        out.push((role, self.process.pool.hold(text)?));
        Ok(())
    }

    /// `bare` is the role of text with no quotes around it.
    fn expand<'a>(
        &'a mut self,
        word: &'a Word,
        bare: Role,
        is_assigned: bool,
        out: &'a mut Segments,
    ) -> Boxed<'a, Result<(), Stop>> {
        Box::pin(async move {
            for (place, Part { piece, is_quoted }) in word.parts.iter().enumerate() {
                let role = if *is_quoted { Role::Quoted } else { Role::Expanded };
                match piece {
                    Piece::Text(text) if *is_quoted => self.emit(out, role, text)?,
                    Piece::Text(text) => {
                        let (begins_word, ends_word) = (place == 0, place + 1 == word.parts.len());
                        let position = Position { begins_word, ends_word, is_assigned };
                        self.emit_with_homes(out, bare, text, position)?;
                    }
                    Piece::Parameter(name, operation) => {
                        let name = str::from_utf8(name).unwrap_or_default();
                        self.expand_parameter(name, operation, role, is_assigned, out).await?;
                    }
                    Piece::Substitution(list) => {
                        let output = self.substitute(list).await?;
                        let end = output.iter().rposition(|byte| *byte != b'\n');
                        self.emit(out, role, &output[..end.map_or(0, |last| last + 1)])?;
                    }
                    Piece::Arithmetic(expression) => {
                        let text = self.expand_string(expression).await?;
                        let value = self.evaluate(&text).await?;
                        self.emit(out, role, value.to_string().as_bytes())?;
                    }
                    Piece::Malformed => return self.abort("Bad substitution".into()).await,
                }
            }
            Ok(())
        })
    }

    fn parameter(&self, name: &str) -> Result<Option<Arc<Held>>, Stop> {
        let text = match name {
            "?" => self.status.to_string(),
            "#" => self.arguments.len().to_string(),
            "$" => self.first_pid.to_string(),
            "-" => self.option_letters(),
            "!" if let Some(pid) = self.last_background => pid.to_string(),
            "@" | "*" => {
                let mut joined = self.process.pool.hold(b"")?;
                for (place, argument) in self.arguments.iter().enumerate() {
                    self.process.charge(argument.len())?;
                    joined.push(if place == 0 { b"" } else { self.joiner() })?;
                    joined.push(argument)?;
                }
                return Ok(Some(Arc::new(joined)));
            }
            _ => {
                return Ok(match name.parse::<usize>() {
                    Ok(0) => Some(Arc::clone(&self.script_name)),
                    Ok(place) => self.arguments.get(place - 1).cloned(),
                    Err(_) => self.variables.get(name).and_then(|variable| variable.value.clone()),
                });
            }
        };
        Ok(Some(Arc::new(self.process.pool.hold(text.as_bytes())?)))
    }

    fn joiner(&self) -> &[u8] {
        self.separators().get(..1).unwrap_or_default()
    }

    async fn expand_parameter(
        &mut self,
        name: &str,
        operation: &Operation,
        role: Role,
        is_assigned: bool,
        out: &mut Segments,
    ) -> Result<(), Stop> {
        let value = self.parameter(name)?;
        let text = value.as_deref().map_or(&[][..], |text| text);
        match operation {
            Operation::Fallback { sign, if_empty_too, word } => {
                if text.is_empty() && matches!(name, "*" | "@") && self.arguments.len() > 1 {
                    return Err(Stop::lacks("test of several empty arguments with an empty IFS"));
                }
                let is_absent = value.is_none() || (*if_empty_too && text.is_empty());
                match (sign, is_absent) {
                    (b'+', true) => return self.emit(out, role, b""),
                    (b'+', false) | (b'-', true) => {
                        // Within quotes, this makes a field even if the word comes to nothing.
                        self.emit(out, role, b"")?;
                        return self.expand(word, Role::Expanded, is_assigned, out).await;
                    }
                    (_, true) => {
                        let fallback = self.expand_string(word).await?;
                        self.fall_back(name, *sign, *if_empty_too, &fallback).await?;
                        return self.emit(out, role, &fallback);
                    }
                    (_, false) => {}
                }
            }
            _ if value.is_none() && self.has_option(b'u') => {
                return self.abort(format!("{name}: parameter not set")).await;
            }
            Operation::Length => return self.emit(out, role, text.len().to_string().as_bytes()),
            Operation::Trim { from_end, is_greedy, pattern } => {
                let pattern = self.expand_pattern(pattern).await?;
                let cut = pattern.matched_length(text, *from_end, *is_greedy, &self.process)?;
                let cut = cut.unwrap_or(0);
                return self.emit(
                    out,
                    role,
                    if *from_end { &text[..text.len() - cut] } else { &text[cut..] },
                );
            }
            Operation::Value => {}
        }
        // `$@`, and `$*` without quotes, give a field for each argument.
        if name != "@" && (name != "*" || role == Role::Quoted) {
            return self.emit(out, role, text);
        }
        for (place, argument) in self.arguments.iter().enumerate() {
            if place > 0 {
                self.emit(out, Role::Boundary, self.joiner())?;
            }
            self.emit(out, role, argument)?;
        }
        Ok(())
    }

    /// What `${name=text}` and `${name?text}` do for a parameter that is absent.
    async fn fall_back(
        &mut self,
        name: &str,
        sign: u8,
        or_null: bool,
        text: &[u8],
    ) -> Result<(), Stop> {
        let complaint = match (sign, text) {
            (b'=', _) if as_name(name.as_bytes()).is_some() => return self.set(name, text).await,
            (b'=', _) => "bad variable name".into(),
            (_, b"") => format!("parameter not set{}", if or_null { " or null" } else { "" }),
            _ => String::from_utf8_lossy(text).into_owned(),
        };
        self.abort(format!("{name}: {complaint}")).await
    }

    async fn substitute(&mut self, list: &Arc<List>) -> Result<Held, Stop> {
        let [reader, writer] = self.pipe(PIPE_CAPACITY).await?;
        let child = self.fork(Work::List(Arc::clone(list))).await?;
        self.plumb(child, |sys| sys.close(reader).and(sys.renumber(writer, 1)));
        self.close(writer);
        let mut output = self.process.pool.hold(b"")?;
        while let Ok(mut chunk) = self.process.read(reader, CHUNK).await?
            && !chunk.is_empty()
        {
            // dash silently drops NUL bytes.
            chunk.retain(|byte| *byte != 0);
            output.push(&chunk)?;
        }
        self.close(reader);
        self.substitution_status = exit_code(self.process.wait(child).await);
        Ok(output)
    }
}
