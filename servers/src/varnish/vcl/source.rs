//! Gathers a program's sources into one list of tokens, following its includes.

use std::io::Read;

use super::lexer::{self, Kind, MOST_TOKENS, Token};
use super::{DEEPEST_NESTING, Environment, Failure, Parsed, language, report};
use crate::varnish::format::{self, glob, strerror, widen};
use crate::varnish::wire::MAX_REQUEST;
use crate::varnish::wire::words::before_nul;

const MOST_SOURCES: usize = 4096;

#[derive(Clone, Debug)]
pub(crate) struct Source {
    pub(crate) name: String,
    pub(crate) text: String,
}

pub(crate) enum Input<'a> {
    Text(Source),
    File(&'a str),
}

/// The file system, as far as the emulator may see it.
#[derive(Clone, Debug)]
pub(crate) struct Files {
    are_visible: bool,
    pub(super) is_isolated: bool,
    /// Lists of folders in which nothing is found.
    hidden_search_paths: Vec<String>,
}

impl Files {
    pub(crate) const ALL: Self =
        Self { are_visible: true, is_isolated: false, hidden_search_paths: Vec::new() };

    /// For an emulator without I/O.
    pub(crate) const NONE: Self =
        Self { are_visible: false, is_isolated: true, hidden_search_paths: Vec::new() };

    /// Only the sources and vmods that a test names.
    pub(crate) fn isolated(hidden_search_paths: Vec<String>) -> Self {
        Self { are_visible: true, is_isolated: true, hidden_search_paths }
    }

    /// The view for asking how the machine is set up, which is empty when isolated.
    pub(super) fn of_host(&self) -> Self {
        if self.is_isolated { Self::NONE } else { Self::ALL }
    }

    pub(super) fn metadata(&self, name: &str) -> Result<std::fs::Metadata, String> {
        if !self.are_visible {
            return Err(Self::MISSING.into());
        }
        format::path(name).metadata().map_err(|error| strerror(&error))
    }

    pub(super) const MISSING: &str = "No such file or directory";

    /// Reads a regular file, up to one byte past the limit.
    pub(super) fn read(&self, name: &str) -> Result<String, String> {
        if !self.metadata(name)?.is_file() {
            // The daemon refuses these without setting `errno`.
            return Err("Success".into());
        }
        let mut bytes = Vec::new();
        std::fs::File::open(format::path(name))
            .and_then(|file| file.take(MAX_REQUEST as u64 + 1).read_to_end(&mut bytes))
            .map_err(|error| strerror(&error))?;
        Ok(widen(before_nul(&bytes)))
    }

    /// The first file of that name in a colon-separated list of folders.
    pub(super) fn find(&self, folders: &str, name: &str) -> Option<String> {
        if !name.starts_with('/') && self.hidden_search_paths.iter().any(|it| it == folders) {
            return None;
        }
        let mut paths = folders.split(':').map(|folder| match name.starts_with('/') {
            true => name.to_owned(),
            false => format!("{folder}/{name}"),
        });
        paths.find(|path| self.metadata(path).is_ok())
    }

    /// The paths that fit an absolute pattern, in order, and at most one past the limit.
    fn expand(&self, pattern: &str) -> Vec<String> {
        let mut paths = vec![String::new()];
        for part in pattern.split('/').skip(1).filter(|_| self.are_visible) {
            let children = |folder: &String| -> Vec<String> {
                if !part.contains(['*', '?', '[']) {
                    return vec![format!("{folder}/{part}")];
                }
                let entries = format::path(&format!("{folder}/")).read_dir().into_iter().flatten();
                (entries.flatten().map(|entry| widen(entry.file_name().as_encoded_bytes())))
                    .filter(|name| part.starts_with('.') || !name.starts_with('.'))
                    .filter(|name| glob::matches(part, name))
                    .map(|name| format!("{folder}/{name}"))
                    .collect()
            };
            let existing =
                paths.iter().flat_map(children).filter(|path| self.metadata(path).is_ok());
            paths = existing.take(MOST_SOURCES + 1).collect();
        }
        paths.retain(|path| !path.is_empty());
        paths.sort();
        paths
    }
}

/// A whole program. The last token is [`Kind::End`].
#[derive(Default)]
pub(super) struct Tokens {
    pub(super) sources: Vec<Source>,
    pub(super) list: Vec<Token>,
}

impl Tokens {
    pub(super) fn text(&self, token: Token) -> &str {
        &self.source(token).text[token.range()]
    }

    pub(super) fn source(&self, token: Token) -> &Source {
        &self.sources[usize::from(token.source)]
    }

    pub(super) fn point(&self, token: Token) -> String {
        report::point(self.source(token), token.range())
    }
}

struct Reader<'a> {
    environment: &'a Environment<'a>,
    tokens: Tokens,
    /// The files being read, outermost first.
    open: Vec<String>,
    size: usize,
}

pub(super) fn read(environment: &Environment, input: Input) -> Parsed<Tokens> {
    let mut reader = Reader { environment, tokens: Tokens::default(), open: Vec::new(), size: 0 };
    match input {
        Input::Text(source) => {
            reader.add(source)?;
        }
        Input::File(name) => reader.add_file(name)?,
    }
    // The built-in VCL follows the program, so an unfinished one runs into it.
    let text = language::builtin_source(environment.release);
    let end = reader.add(Source { name: language::BUILTIN.into(), text })?;
    reader.tokens.list.push(end);
    Ok(reader.tokens)
}

impl Reader<'_> {
    fn add_file(&mut self, name: &str) -> Parsed {
        let Environment { params, files, .. } = self.environment;
        if name.contains('/') && !params.is_on("vcc_unsafe_path") {
            return Err(format!("VCL filename '{name}' is unsafe.\n").into());
        }
        let path = files.find(&params.text("vcl_path"), name);
        let path = path.or_else(|| name.starts_with('/').then(|| name.to_owned()));
        let unreadable = |name: &str, why: &str| format!("Cannot read file '{name}' ({why})\n");
        let path = path.ok_or_else(|| unreadable(name, Files::MISSING))?;
        let text = files.read(&path).map_err(|why| unreadable(&path, &why))?;
        if self.open.contains(&path) {
            return Err(format!("Recursive use of file \"{path}\"\n\n").into());
        }
        if self.open.len() == DEEPEST_NESTING {
            return Err(Failure::past_limit("nested includes", DEEPEST_NESTING));
        }
        self.open.push(path.clone());
        self.add(Source { name: path, text })?;
        self.open.pop();
        Ok(())
    }

    /// Adds all tokens but the end, which it gives.
    fn add(&mut self, source: Source) -> Parsed<Token> {
        self.size += source.text.chars().count();
        if self.size > MAX_REQUEST {
            return Err(Failure::past_limit("bytes", MAX_REQUEST));
        }
        if self.tokens.sources.len() == MOST_SOURCES {
            return Err(Failure::past_limit("files", MOST_SOURCES));
        }
        let own = lexer::lex(&source, self.tokens.sources.len() as u16, self.environment.release)?;
        self.tokens.sources.push(source);
        let mut rest = &own[..];
        while let [token, after @ ..] = rest
            && token.kind != Kind::End
        {
            if self.tokens.text(*token) == "include" {
                rest = self.include(after)?;
            } else if self.tokens.list.len() < MOST_TOKENS {
                self.tokens.list.push(*token);
                rest = after;
            } else {
                return Err(Failure::past_limit("tokens", MOST_TOKENS));
            }
        }
        Ok(rest[0])
    }

    /// Reads what follows `include`, and gives the tokens after its semicolon.
    fn include<'t>(&mut self, mut rest: &'t [Token]) -> Parsed<&'t [Token]> {
        let tokens = &self.tokens;
        let fail = |message: &str, token| Err(format!("{message}\n{}", tokens.point(token)).into());
        let mut is_glob = false;
        while let [sign, flag, after @ ..] = rest
            && matches!(tokens.text(*sign), "+" | "-")
        {
            if sign.end != flag.start {
                return fail("Expected a flag at:", *sign);
            }
            if tokens.text(*flag) != "glob" {
                return fail("Unknown include flag:", *flag);
            }
            (is_glob, rest) = (tokens.text(*sign) == "+", after);
        }
        let quoted = rest[0];
        if quoted.kind != Kind::Text {
            return fail("include not followed by string constant.", quoted);
        }
        if tokens.text(rest[1]) != ";" {
            return fail("include <string> not followed by semicolon.", quoted);
        }
        let mut name = lexer::unquoted(tokens.text(quoted)).to_owned();
        // Such a name is relative to the including file, not to `vcl_path`.
        if name.starts_with("./") {
            let parent = &tokens.source(quoted).name;
            let Some((folder, _)) = parent.rsplit_once('/').filter(|_| parent.starts_with('/'))
            else {
                return fail(
                    "include \"./xxxxx\"; needs absolute filename of including file.",
                    quoted,
                );
            };
            name = format!("{folder}{}", &name[1..]);
        }
        let added = if is_glob { self.add_matching(&name) } else { self.add_file(&name) };
        added.map_err(|failure| failure.followed_by(self.tokens.point(quoted)))?;
        Ok(&rest[2..])
    }

    fn add_matching(&mut self, pattern: &str) -> Parsed {
        if !pattern.starts_with('/') {
            return Err(format!("{}\n", self.environment.release.relative_glob_refusal).into());
        }
        let paths = self.environment.files.expand(pattern);
        if paths.is_empty() {
            return Err("glob pattern matched no files.\n".to_owned().into());
        }
        for path in &paths {
            self.add_file(path)?;
        }
        Ok(())
    }
}
