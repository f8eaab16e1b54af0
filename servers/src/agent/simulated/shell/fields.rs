//! Splits an expanded word into fields, and replaces patterns by file names.

use super::expand::Role;
use super::syntax::Word;
use super::{Shell, Stop};
use crate::agent::simulated::held::Held;
use crate::agent::simulated::pattern::{Pattern, Set};

pub(super) fn extend_pattern(pattern: &mut Held, text: &[u8], role: Role) -> Result<(), Stop> {
    if role != Role::Quoted {
        return pattern.push(text);
    }
    for run in text.split_inclusive(|byte| b"*?[]!-\\".contains(byte)) {
        match run.split_last() {
            Some((last, before)) if b"*?[]!-\\".contains(last) => {
                pattern.push(before)?;
                pattern.push(&[b'\\', *last])?;
            }
            _ => pattern.push(run)?,
        }
    }
    Ok(())
}

pub(super) fn is_blank(byte: u8) -> bool {
    b" \t\n".contains(&byte)
}

/// The pieces of one field.
type Field<'a> = Vec<(Role, &'a [u8])>;

impl Shell {
    pub(super) async fn expand_words(&mut self, words: &[Word]) -> Result<Vec<Held>, Stop> {
        let mut fields: Vec<Held> = Vec::new();
        for word in words {
            let name = fields.iter().take(4).map(|field| &**field).find(|name| *name != b"command");
            let declares = matches!(name, Some(b"export" | b"local" | b"readonly"));
            // dash does not split the value in `export a=$b`.
            if declares && word.assigns().is_some() {
                fields.push(self.expand_assignment(word).await?);
            } else {
                let segments = self.segments(word).await?;
                self.split(&segments, &mut fields)?;
            }
        }
        self.process.charge(fields.len() * 16)?;
        Ok(fields)
    }

    fn split(&self, segments: &[(Role, Held)], out: &mut Vec<Held>) -> Result<(), Stop> {
        let separators = Set::of(self.separators().iter().copied().take(256));
        let mut field = Field::new();
        // A separator that is no blank ends a field of its own, unless blanks have just ended one.
        let mut is_after_blank = false;
        for (role, text) in segments {
            match role {
                Role::Boundary if field.is_empty() => {}
                Role::Boundary => self.finish_field(&mut field, out)?,
                Role::Quoted | Role::Literal => field.push((*role, text)),
                Role::Expanded => {
                    for run in text.split_inclusive(|byte| separators.has(*byte)) {
                        let separator = run.last().copied().filter(|byte| separators.has(*byte));
                        let kept = &run[..run.len() - usize::from(separator.is_some())];
                        if !kept.is_empty() {
                            field.push((*role, kept));
                        }
                        let Some(separator) = separator else { continue };
                        let has_text = !field.is_empty();
                        if has_text || !(is_blank(separator) || is_after_blank) {
                            self.finish_field(&mut field, out)?;
                        }
                        is_after_blank = is_blank(separator) && (has_text || is_after_blank);
                    }
                }
            }
        }
        if field.is_empty() { Ok(()) } else { self.finish_field(&mut field, out) }
    }

    fn finish_field(&self, field: &mut Field<'_>, out: &mut Vec<Held>) -> Result<(), Stop> {
        let field = std::mem::take(field);
        let has =
            |byte| field.iter().any(|(role, text)| *role != Role::Quoted && text.contains(&byte));
        let before = out.len();
        if !self.has_option(b'f') && (has(b'*') || has(b'?') || (has(b'[') && has(b']'))) {
            let mut pattern = self.process.pool.hold(b"")?;
            for (role, text) in &field {
                extend_pattern(&mut pattern, text, *role)?;
            }
            out.extend(self.file_names(&pattern)?);
        }
        // A pattern that matches no file stands for itself.
        if out.len() == before {
            let mut text = self.process.pool.hold(b"")?;
            for (_, piece) in &field {
                text.push(piece)?;
            }
            out.push(text);
        }
        Ok(())
    }

    fn file_names(&self, pattern: &[u8]) -> Result<Vec<Held>, Stop> {
        let process = &self.process;
        let mut paths = vec![process.pool.hold(b"")?];
        for component in pattern.split_inclusive(|byte| *byte == b'/') {
            let bare = component.strip_suffix(b"/").unwrap_or(component);
            let slash = &component[bare.len()..];
            let is_literal = !bare.iter().any(|byte| b"*?[\\".contains(byte));
            let matcher = Pattern::new(bare)?;
            let mut longer = Vec::new();
            for path in &paths {
                process.charge(path.len() * 16)?;
                let mut names = vec![bare.to_vec()];
                if !is_literal {
                    let folder = if path.is_empty() { b"." } else { &**path };
                    let Ok(listed) = process.sys(|sys| sys.list(folder)) else { continue };
                    process.charge(listed.len() * 64)?;
                    // In dash, `.*` matches `.` and `..` too.
                    names = [b".".to_vec(), b"..".to_vec()].into_iter().chain(listed).collect();
                    names.retain(|name| !name.starts_with(b".") || bare.starts_with(b"."));
                }
                for name in names {
                    if is_literal || matcher.matches(&name, process)? {
                        longer.push(process.pool.hold(&[path, &name[..], slash].concat())?);
                    }
                }
            }
            paths = longer;
        }
        // Components without a pattern were taken on trust.
        paths.retain(|path| process.sys(|sys| sys.stat_path(path, false)).is_ok());
        paths.sort_by(|a, b| a.cmp(b));
        Ok(paths)
    }
}
