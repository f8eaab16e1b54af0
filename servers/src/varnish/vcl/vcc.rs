//! Reads a `.vcc` file, in which a vmod declares its functions between paragraphs of its manual.

use std::collections::BTreeMap;
use std::path::PathBuf;
use std::sync::Arc;

use super::Files;
use super::language::{Methods, Type};
use super::vmod::{Function, Interface, Parameter, Takes, visible};
use crate::Error;
use crate::text::Quoted;
use crate::varnish::format::widen;

/// Declarations that say nothing about calls.
const OTHER_STANZAS: [&str; 6] = ["ABI", "Event", "Prefix", "Synopsis", "Version", "License"];

/// Its three bytes, each widened to a character.
const BYTE_ORDER_MARK: &str = "\u{ef}\u{bb}\u{bf}";

/// The words and marks of one declaration.
struct Words<'a>(&'a str);

impl<'a> Words<'a> {
    fn peek(&self) -> &'a str {
        let rest = self.0.trim_ascii_start();
        let is_mark = |c: char| c.is_ascii_whitespace() || "(){}[],=".contains(c);
        let length = match rest.chars().next() {
            Some(quote @ ('"' | '\'')) => {
                let mut is_escaped = false;
                let is_end = |c: char| {
                    let is_end = c == quote && !is_escaped;
                    is_escaped = c == '\\' && !is_escaped;
                    is_end
                };
                rest[1..].find(is_end).map_or(rest.len(), |end| end + 2)
            }
            Some(mark) if is_mark(mark) => 1,
            _ => rest.find(is_mark).unwrap_or(rest.len()),
        };
        &rest[..length]
    }

    fn take(&mut self) -> &'a str {
        let word = self.peek();
        self.0 = &self.0.trim_ascii_start()[word.len()..];
        word
    }

    fn eat(&mut self, mark: &str) -> bool {
        self.peek() == mark && self.take() == mark
    }

    fn fail<T>(&self, wanted: &str) -> Result<T, String> {
        Err(match self.peek() {
            "" => format!("expected {wanted}, but the declaration ends"),
            found => format!("expected {wanted}, not {}", Quoted(found.as_bytes())),
        })
    }

    fn expect(&mut self, mark: &str) -> Result<(), String> {
        if self.eat(mark) { Ok(()) } else { self.fail(&format!("`{mark}`")) }
    }

    fn is_name(&self) -> bool {
        let name = self.peek().trim_start_matches('.');
        name.starts_with(|c: char| c.is_ascii_alphabetic() || c == '_')
            && name.chars().all(|c| c.is_ascii_alphanumeric() || "_-.:".contains(c))
    }

    fn take_name(&mut self) -> Result<&'a str, String> {
        if self.is_name() { Ok(self.take()) } else { self.fail("a name") }
    }

    fn take_type(&mut self) -> Result<Takes, String> {
        let name = self.peek();
        if Type::named(name) == Type::Unknown && !name.starts_with("PRIV_") {
            return self.fail("a type of VCL");
        }
        self.take();
        if name != "ENUM" || !self.eat("{") {
            return Ok(Takes::Type(name.into()));
        }
        let mut values = vec![self.take_name()?.to_owned()];
        while self.eat(",") {
            values.push(self.take_name()?.into());
        }
        self.expect("}").map(|()| Takes::Enum(values))
    }

    fn take_parameter(&mut self) -> Result<Parameter, String> {
        let is_bracketed = self.eat("[");
        let takes = self.take_type()?;
        // What follows a colon is its name in C.
        let name = if self.is_name() { self.take().split(':').next() } else { None };
        let has_default = self.eat("=") && !self.take().is_empty();
        if is_bracketed {
            self.expect("]")?;
        }
        let name = name.unwrap_or_default().into();
        Ok(Parameter { takes, name, is_optional: is_bracketed || has_default, number: 0 })
    }

    fn take_function(&mut self, name: String, result: Type) -> Result<Function, String> {
        self.expect("(")?;
        let mut parameters = Vec::new();
        while !self.eat(")") {
            parameters.push(self.take_parameter()?);
            if self.peek() != ")" && !self.eat(",") {
                return self.fail("`,` or `)`");
            }
        }
        let parameters = visible(parameters);
        Ok(Function { name, result, parameters, callers: Methods::ALL, may_stay_unmade: false })
    }

    fn take_result(&mut self) -> Result<Type, String> {
        Ok(match self.take_type()? {
            Takes::Type(name) => Type::named(&name),
            Takes::Enum(_) => Type::String,
        })
    }
}

#[derive(Default)]
struct Reader {
    module: String,
    /// The name of the latest `$Object`.
    class: Option<String>,
    functions: Vec<Function>,
    /// Each with the name that it stands for.
    aliases: Vec<(String, String)>,
}

impl Reader {
    fn read_stanza(&mut self, words: &mut Words<'_>) -> Result<(), String> {
        let (kind, module) = (words.take(), &self.module);
        match kind {
            "Module" => self.module = words.take_name()?.into(),
            _ if OTHER_STANZAS.contains(&kind) => {}
            _ if module.is_empty() => return Err("`$Module` must come first".into()),
            "Function" => {
                let result = words.take_result()?;
                let name = format!("{module}.{}", words.take_name()?);
                self.functions.push(words.take_function(name, result)?);
            }
            "Object" => {
                let may_stay_unmade = words.eat("NULL_OK");
                let name = format!("{module}.{}", words.take_name()?);
                let class = words.take_function(self.class.insert(name).clone(), Type::Instance)?;
                self.functions.push(Function { may_stay_unmade, ..class });
            }
            "Method" => {
                let class = self.class.as_ref().ok_or("`$Method` must follow an `$Object`")?;
                let result = words.take_result()?;
                let method = words.take_name()?.rsplit('.').next().unwrap_or_default();
                self.functions.push(words.take_function(format!("{class}.{method}"), result)?);
            }
            "Restrict" => self.restrict(words)?,
            "Alias" => {
                let (alias, original) = (words.take_name()?, words.take_name()?);
                // The alias of a method is written `.alias class.method`.
                let class = original.rsplit_once('.').map_or("", |(class, _)| class);
                self.aliases
                    .push((format!("{module}.{class}{alias}"), format!("{module}.{original}")));
            }
            _ => return Err(format!("there is no declaration {}", Quoted(kind.as_bytes()))),
        }
        Ok(())
    }

    fn restrict(&mut self, words: &mut Words<'_>) -> Result<(), String> {
        let function = self.functions.last_mut().ok_or("`$Restrict` must follow a function")?;
        function.callers = Methods::NONE;
        while !words.peek().is_empty() {
            let callers = Methods::listed(words.peek().trim_start_matches("vcl_"));
            if callers == Methods::NONE {
                return words.fail("a subroutine of VCL, `client`, `backend` or `housekeeping`");
            }
            words.take();
            function.callers.0 |= callers.0;
        }
        Ok(())
    }
}

/// A `.vcc` file as an option gives it.
#[derive(Clone, Debug)]
pub(crate) enum Vcc {
    Text(Vec<u8>),
    File(PathBuf),
}

impl Vcc {
    pub(crate) fn read(&self, files: &Files) -> Result<Interface, Error> {
        let (name, text) = match self {
            Self::Text(bytes) => ("the text of a .vcc file".into(), Ok(widen(bytes))),
            Self::File(path) => (
                path.display().to_string(),
                files.read(&widen(path.as_os_str().as_encoded_bytes())),
            ),
        };
        let interface = text.and_then(|text| Interface::read(&text));
        interface.map_err(|why| Error::Invalid(format!("cannot read {name}: {why}")))
    }
}

impl Interface {
    /// The error names the line.
    fn read(text: &str) -> Result<Self, String> {
        if text.starts_with("\u{ff}\u{fe}") || text.starts_with("\u{fe}\u{ff}") {
            return Err("it has the byte-order mark (BOM) of UTF-16; save it as UTF-8".into());
        }
        let mut lines = text.trim_start_matches(BYTE_ORDER_MARK).lines().zip(1..).peekable();
        let mut reader = Reader::default();
        while let Some((line, number)) = lines.next() {
            let Some(start) = line.strip_prefix('$') else { continue };
            // A declaration goes on for as long as its lines are indented.
            let mut stanza = start.to_owned();
            while let Some((more, _)) = lines.next_if(|(it, _)| it.starts_with([' ', '\t'])) {
                stanza += more;
            }
            reader
                .read_stanza(&mut Words(&stanza))
                .map_err(|why| format!("line {number}: {why}"))?;
        }
        if reader.module.is_empty() {
            return Err("it has no line that starts with `$Module`".into());
        }
        let Reader { module: name, functions, aliases, .. } = reader;
        let mut functions: BTreeMap<_, _> =
            functions.into_iter().map(|it| (it.name.clone(), Arc::new(it))).collect();
        for (alias, original) in aliases {
            let unknown = || format!("`$Alias` names {original}, which is not declared");
            let function = Arc::clone(functions.get(&original).ok_or_else(unknown)?);
            functions.insert(alias, function);
        }
        Ok(Self { name, functions })
    }
}
