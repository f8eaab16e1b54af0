//! The parser's state, its steps over tokens, and the top level of a program.

use std::collections::BTreeMap;

use super::code::Step;
use super::language::{self, Type};
use super::lexer::{self, Kind, Token};
use super::source::Tokens;
use super::symbols::{Declared, Symbol, Symbols};
use super::usage::Body;
use super::{DEEPEST_NESTING, Environment, Failure, Parsed, Probe, Program, init, report};
use crate::varnish::format::number;

/// Warnings past this many are dropped.
const MOST_WARNINGS: usize = 100;

/// The most subroutines, backends, probes, ACLs and objects of a program.
const MOST_NAMES: usize = 200_000;

/// Tokens are named by their index in the program.
pub(super) struct Parser<'a> {
    pub(super) environment: &'a Environment<'a>,
    tokens: &'a Tokens,
    pub(super) at: usize,
    /// `4.0` or `4.1`, once declared.
    pub(super) version: &'a str,
    pub(super) depth: usize,
    warnings: usize,
    pub(super) symbols: Symbols,
    /// The subroutine being read, in lower case.
    pub(super) sub: String,
    pub(super) code: Vec<Step>,
    pub(super) bodies: BTreeMap<String, Body>,
    pub(super) default_probe: Option<Probe>,
    /// The backend that serves by default, in lower case.
    pub(super) default_backend: Option<String>,
    pub(super) program: Program,
}

pub(super) fn parse(environment: &Environment, tokens: &Tokens) -> Parsed<Program> {
    let mut parser = Parser {
        environment,
        tokens,
        at: 0,
        version: "",
        depth: 0,
        warnings: 0,
        symbols: Symbols::new(environment),
        sub: String::new(),
        code: Vec::new(),
        bodies: BTreeMap::new(),
        default_probe: None,
        default_backend: None,
        program: Program::default(),
    };
    match parser.read_program().and_then(|()| parser.check_usage()) {
        Ok(()) => Ok(parser.finish()),
        Err(failure) => Err(Failure { text: parser.program.warnings + &failure.text, ..failure }),
    }
}

impl<'a> Parser<'a> {
    fn token(&self, index: usize) -> Token {
        self.tokens.list[index.min(self.tokens.list.len() - 1)]
    }

    pub(super) fn text_at(&self, index: usize) -> &'a str {
        self.tokens.text(self.token(index))
    }

    pub(super) fn kind_at(&self, index: usize) -> Kind {
        self.token(index).kind
    }

    pub(super) fn text(&self) -> &'a str {
        self.text_at(self.at)
    }

    pub(super) fn kind(&self) -> Kind {
        self.kind_at(self.at)
    }

    /// The tokens from `start` up to the present one, run together.
    pub(super) fn text_since(&self, start: usize) -> String {
        (start..self.at).map(|index| self.text_at(index)).collect()
    }

    /// The name that starts at `index`, with all its parts.
    pub(super) fn dotted_name_at(&self, index: usize) -> String {
        let dots =
            (index + 1..).step_by(2).take_while(|&it| self.text_at(it) == ".").take(2).count();
        (index..=index + 2 * dots).map(|index| self.text_at(index)).collect()
    }

    /// Steps on, and gives the token stepped over.
    pub(super) fn step(&mut self) -> usize {
        self.at += 1;
        self.at - 1
    }

    pub(super) fn eat(&mut self, text: &str) -> bool {
        let is_next = self.text() == text;
        self.at += usize::from(is_next);
        is_next
    }

    /// The present token, as messages name it.
    pub(super) fn found(&self) -> String {
        match self.kind() {
            Kind::End => "end of input".into(),
            Kind::InlineC => "C{ ... }C".into(),
            _ => format!("'{}'", self.text()),
        }
    }

    pub(super) fn point(&self, index: usize) -> String {
        self.tokens.point(self.token(index))
    }

    /// Shows the tokens from `start` up to but not including `end`.
    pub(super) fn stretch(&self, start: usize, end: usize) -> String {
        let (first, last) = (self.token(start), self.token(end.saturating_sub(1)));
        let last = if last.source == first.source { last } else { first };
        report::stretch(self.tokens.source(first), first.range().start..last.range().end)
    }

    pub(super) fn fail_at<T>(&self, index: usize, message: impl AsRef<str>) -> Parsed<T> {
        Err(format!("{}{}", message.as_ref(), self.point(index)).into())
    }

    pub(super) fn fail<T>(&self, message: impl AsRef<str>) -> Parsed<T> {
        self.fail_at(self.at, message)
    }

    pub(super) fn fail_since<T>(&self, start: usize, message: impl AsRef<str>) -> Parsed<T> {
        Err(format!("{}{}", message.as_ref(), self.stretch(start, self.at)).into())
    }

    pub(super) fn warn(&mut self, index: usize, message: &str) {
        self.warn_with(|parser| format!("{message}{}", parser.point(index)));
    }

    pub(super) fn warn_with(&mut self, text: impl FnOnce(&Self) -> String) {
        self.warnings += 1;
        if self.warnings <= MOST_WARNINGS {
            let text = text(self);
            self.program.warnings += &format!("{text}(That was just a warning)\n");
        }
    }

    pub(super) fn fail_in_c(&mut self, index: usize, error: &str) {
        if self.program.c_error.is_none() {
            self.program.c_error = Some(format!("vgc.c: error: {error}\n{}", self.point(index)));
        }
    }

    pub(super) fn assume(&mut self, what: String) {
        let all = &mut self.program.assumptions;
        if all.len() < super::MOST_ASSUMPTIONS && !all.contains(&what) {
            all.push(what);
        }
    }

    /// The real compiler gives the line of its own source here.
    fn fail_expecting<T>(&self, wanted: &str) -> Parsed<T> {
        self.fail(format!("Expected {wanted} got {}\n(program line 0), at\n", self.found()))
    }

    pub(super) fn expect(&mut self, operator: &str) -> Parsed {
        if self.eat(operator) { Ok(()) } else { self.fail_expecting(&format!("'{operator}'")) }
    }

    /// Checks the kind of the present token, without stepping on.
    pub(super) fn require(&self, kind: Kind) -> Parsed {
        match kind {
            _ if self.kind() == kind => Ok(()),
            Kind::Integer => self.fail_expecting("CNUM"),
            Kind::Real => self.fail_expecting("FNUM"),
            Kind::Text => self.fail_expecting("CSTR"),
            Kind::Blob => self.fail_expecting("CBLOB"),
            _ => self.fail_expecting("ID"),
        }
    }

    pub(super) fn take(&mut self, kind: Kind) -> Parsed<&'a str> {
        self.require(kind)?;
        let text = self.text();
        self.step();
        Ok(if kind == Kind::Text { lexer::unquoted(text) } else { text })
    }

    pub(super) fn take_count(&mut self) -> Parsed<u32> {
        Ok(self.take(Kind::Integer)?.parse::<u64>().unwrap_or_default() as u32)
    }

    pub(super) fn take_number(&mut self) -> Parsed<f64> {
        let kind = if self.kind() == Kind::Real { Kind::Real } else { Kind::Integer };
        Ok(self.take(kind)?.parse().unwrap_or_default())
    }

    pub(super) fn take_duration(&mut self) -> Parsed<f64> {
        let count = self.take_number()?;
        self.require(Kind::Name)?;
        let Some(scale) = number::seconds_per(self.text()) else {
            let units = "Legal duration units are 'ms', 's', 'm', 'h', 'd', 'w' and 'y'";
            return self.fail(format!("Unknown duration unit {}\n{units}\n", self.found()));
        };
        self.step();
        Ok(count * scale)
    }

    /// Reads the sign of a flag such as `+log`, if one comes next.
    pub(super) fn take_flag_sign(&mut self) -> Parsed<Option<bool>> {
        let sign = self.text();
        if !matches!(sign, "+" | "-") {
            return Ok(None);
        }
        // No space may stand between the sign and the flag.
        if self.token(self.at).end != self.token(self.at + 1).start {
            return self.fail("Expected a flag at:\n");
        }
        self.step();
        Ok(Some(sign == "+"))
    }

    pub(super) fn nested<T>(&mut self, read: impl FnOnce(&mut Self) -> Parsed<T>) -> Parsed<T> {
        if self.depth == DEEPEST_NESTING {
            return Err(
                Failure::past_limit("nesting", DEEPEST_NESTING).followed_by(self.point(self.at))
            );
        }
        self.depth += 1;
        let result = read(self);
        self.depth -= 1;
        result
    }

    pub(super) fn limit_names(&self) -> Parsed {
        if self.symbols.declared.len() > MOST_NAMES {
            return Err(Failure::past_limit("names", MOST_NAMES).followed_by(self.point(self.at)));
        }
        Ok(())
    }

    pub(super) fn read_inline_c(&mut self) -> Parsed {
        if !self.environment.params.is_on("vcc_allow_inline_c") {
            return self.fail("Inline-C not allowed\n");
        }
        self.assume("inline C compiles and succeeds; a VCL without it would decide that".into());
        let code = self.step();
        self.emit(Step::Skip(code));
        Ok(())
    }

    fn read_program(&mut self) -> Parsed {
        if self.text() != "vcl" {
            return self.fail(
                "VCL version declaration missing\nUpdate your VCL to Version 4 syntax, and add\n\
                 \tvcl 4.1;\non the first line of the VCL files.\n",
            );
        }
        let keywords = self.environment.release.keywords;
        loop {
            self.limit_names()?;
            match (self.kind(), self.text()) {
                (Kind::End, _) => return Ok(()),
                (Kind::InlineC, _) => self.read_inline_c(),
                (_, "acl") => self.read_acl(),
                (_, "backend") => self.read_backend(),
                (_, "import") => self.read_import(),
                (_, "probe") => self.read_named_probe(),
                (_, "sub") => self.read_sub(),
                (_, "vcl") => self.read_version(),
                (_, "unused") if keywords.contains(&"unused") => self.read_unused(),
                _ => {
                    let mut all: Vec<_> = keywords.iter().map(|word| format!("'{word}'")).collect();
                    let (last, found) = (all.pop().unwrap_or_default(), self.found());
                    let others = all.join(", ");
                    self.fail(format!(
                        "Expected one of\n\t{others},  or {last}\nFound: {found} at\n"
                    ))
                }
            }?;
        }
    }

    /// `unused NAME;` counts as a use.
    fn read_unused(&mut self) -> Parsed {
        let start = self.step() + 1;
        if self.symbols.is_builtin_sub(self.text()) {
            self.step();
            return self.expect(";");
        }
        match self.take_symbol()? {
            Symbol::Declared(_, kind @ (Type::Acl | Type::Backend | Type::Probe | Type::Sub)) => {
                self.refer(start, kind);
            }
            _ => {
                let (place, name) = (self.stretch(start, self.at), self.text_at(self.at - 1));
                return Err(format!("{place}Symbol '{name}' cannot follow 'unused'.\n").into());
            }
        }
        self.expect(";")
    }

    fn read_version(&mut self) -> Parsed {
        let start = self.step();
        let malformed = "Don't play silly buggers with VCL version numbers\n";
        if let Err(failure) = self.require(Kind::Real) {
            return Err(failure.followed_by(malformed).followed_by(self.point(self.at)));
        }
        if !matches!(self.text().as_bytes(), [_, b'.', _]) {
            return self.fail(malformed);
        }
        let version = self.take(Kind::Real)?;
        if !matches!(version, "4.0" | "4.1") {
            return self.fail_since(start, format!("VCL version {version} not supported.\n"));
        }
        if !self.eat(";") {
            return self.fail_since(start, "Expected 'vcl N.N;' found no semi-colon\n");
        }
        // The first declaration sets the program's version. An included file may not exceed it.
        if self.version.is_empty() {
            self.version = version;
        }
        if version > self.version {
            let why = format!(
                "VCL version {version} higher than the top level version {}\n",
                self.version
            );
            return self.fail_since(start, why);
        }
        Ok(())
    }

    fn read_sub(&mut self) -> Parsed {
        self.step();
        self.require_plain_name("subroutine")?;
        let (name, place) = (self.text(), self.at);
        let is_builtin = self.symbols.is_builtin_sub(name);
        if !is_builtin && name.to_ascii_lowercase().starts_with("vcl_") {
            let all = language::builtin_subs(self.environment.release);
            let all: String = all.iter().map(|name| format!("\t{name}\n")).collect();
            let why =
                format!("The names 'vcl_*' are reserved for subroutines.\n{}", self.point(place));
            return Err(format!("{why}Valid vcl_* subroutines are:\n{all}").into());
        }
        let (key, symbol) = self.declare_sub()?;
        // A built-in subroutine may be defined many times, and its bodies are joined.
        if let Some(first) = symbol.defined.replace(symbol.defined.unwrap_or(place))
            && !is_builtin
        {
            let why =
                format!("Subroutine '{}' redefined\n{}", self.text_at(first), self.point(place));
            return self.fail_at(first, why + "Previously defined here:\n");
        }
        self.sub = key;
        self.code = std::mem::take(&mut self.body().code);
        self.read_block()?;
        let code = std::mem::take(&mut self.code);
        if !is_builtin || self.sub == "vcl_init" {
            self.body().code = code;
        }
        Ok(())
    }

    fn finish(mut self) -> Program {
        for label in &self.environment.labels {
            if language::BUILTIN_WORDS.split(' ').any(|word| word.eq_ignore_ascii_case(label)) {
                self.assume(format!(
                    "the label {label} does not break the built-in VCL, which has that word too; \
                     another name would decide that"
                ));
            }
        }
        for backend in &mut self.program.backends {
            // The probe named `default` serves every backend that has none.
            if let super::BackendKind::Server { probe: probe @ None, .. } = &mut backend.kind {
                *probe = self.default_probe;
            }
        }
        let init::Outcome { directors, failure, assumptions } = init::run(&self);
        self.program.backends.extend(directors);
        self.program.init_failure = failure;
        for what in assumptions {
            self.assume(what);
        }
        self.program.is_of_4_0 = self.version == "4.0";
        self.program.has_imports = !self.symbols.imports.is_empty();
        self.program
    }

    /// Declares the name that comes next, which must be free.
    pub(super) fn declare(&mut self, what: &str, kind: Type) -> Parsed<&mut Declared> {
        self.require_plain_name(what)?;
        self.define(kind)
    }

    fn require_plain_name(&mut self, what: &str) -> Parsed {
        self.require(Kind::Name)?;
        if self.text_at(self.at + 1) != "." {
            return Ok(());
        }
        let start = self.step();
        while self.eat(".") && self.kind() == Kind::Name {
            self.step();
        }
        let name = self.text_since(start);
        self.fail_since(
            start,
            format!("Name of {what}, '{name}', contains illegal character '.'\n"),
        )
    }
}
