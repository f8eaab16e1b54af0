//! The operands of an expression: literals, names, and their properties.

use super::Parsed;
use super::address::Purpose;
use super::code::Step;
use super::language::Type;
use super::lexer::Kind;
use super::parser::Parser;
use super::symbols::Symbol;
use super::usage::Access;
use crate::varnish::format::{narrow, number};
use crate::varnish::pcre;

impl Parser<'_> {
    pub(super) fn read_term(&mut self, wanted: Type) -> Parsed<Type> {
        let start = self.at;
        let mut found = self.read_operand(wanted)?;
        while self.eat(".") {
            self.require(Kind::Name)?;
            let property = self.text().to_ascii_lowercase();
            let (result, is_call) = match (found, property.as_str()) {
                (Type::Instance, _) => {
                    found = self.read_method(start)?;
                    continue;
                }
                (Type::String, "upper" | "lower") | (Type::Backend, "resolve") => (found, true),
                (Type::Stevedore, "free_space" | "used_space") => (Type::Bytes, false),
                (Type::Stevedore, "happy") => (Type::Bool, false),
                (Type::Unknown, _) => (found, self.text_at(self.at + 1) == "("),
                (Type::String, _) => return self.fail_property("STRINGS"),
                _ => return self.fail_property(found),
            };
            let name = self.step();
            self.emit(if found == Type::String {
                Step::Property(name)
            } else {
                Step::Obscure(1, name)
            });
            if is_call {
                self.expect("(")?;
                self.expect(")")?;
            }
            found = result;
        }
        Ok(found)
    }

    pub(super) fn fail_property<T>(&self, owner: impl std::fmt::Display) -> Parsed<T> {
        self.fail(format!("Unknown property {} for type {owner}\n", self.found()))
    }

    fn read_operand(&mut self, wanted: Type) -> Parsed<Type> {
        use Type::{Duration, Int, Real, String, Unknown};
        match self.kind() {
            Kind::Name => self.read_name(wanted),
            Kind::Text => self.read_text(wanted),
            Kind::Integer | Kind::Real => self.read_number(wanted),
            Kind::Blob => {
                let blob = self.step();
                self.emit(Step::Opaque(blob));
                Ok(Type::Blob)
            }
            _ if self.eat("(") => {
                let found = self.read_disjunction(wanted)?;
                self.expect(")").map(|()| found)
            }
            _ if matches!(wanted, Int | Real | Duration | String | Unknown) && self.eat("-") => {
                let found = match self.kind() {
                    Kind::Integer | Kind::Real => self.read_number(wanted),
                    _ => self.read_disjunction(wanted),
                };
                self.emit(Step::Negate);
                found
            }
            _ => self.fail(format!("Unknown token {} when looking for {wanted}\n\n", self.found())),
        }
    }

    fn read_number(&mut self, wanted: Type) -> Parsed<Type> {
        let (found, value) = self.take_quantity(wanted)?;
        self.emit(Step::Number(found, value));
        // Where nothing says what is wanted, a whole number may be a real one.
        Ok(if (found, wanted) == (Type::Int, Type::Unknown) { wanted } else { found })
    }

    fn take_quantity(&mut self, wanted: Type) -> Parsed<(Type, f64)> {
        let has_unit = self.kind_at(self.at + 1) == Kind::Name;
        let is_size = wanted == Type::Bytes
            || wanted == Type::Unknown
                && has_unit
                && number::seconds_per(self.text_at(self.at + 1)).is_none();
        if has_unit && !is_size {
            return self.take_duration().map(|seconds| (Type::Duration, seconds));
        }
        let is_real = wanted == Type::Real || self.kind() == Kind::Real;
        let count = self.take_number()?;
        if !is_size {
            return Ok((if is_real { Type::Real } else { Type::Int }, count));
        }
        if !has_unit {
            return self.fail(format!("Expected BYTES unit (B, KB, MB...) got {}\n", self.found()));
        }
        let bytes = number::bytes_in(count, self.text())
            .or_else(|why| self.fail(format!("{why}{}", self.found())))?;
        self.step();
        Ok((Type::Bytes, bytes as f64))
    }

    fn read_text(&mut self, wanted: Type) -> Parsed<Type> {
        let start = self.at;
        let mut text = self.take(Kind::Text)?.to_owned();
        let is_plain = wanted != Type::Ip && (wanted != Type::Regex || self.text() != "+");
        self.emit(if is_plain { Step::Text(start) } else { Step::Opaque(start) });
        match wanted {
            Type::Ip if text.starts_with('/') => self.fail_at(
                start,
                format!("Cannot convert to an IP address: '{}'", self.text_at(start)),
            ),
            Type::Ip => self.check_endpoint(&text, start, Purpose::Constant).map(|_| wanted),
            Type::Regex => {
                // A regex may be written as a sum of string constants.
                while self.eat("+") {
                    text += self.take(Kind::Text)?;
                }
                if ["\\p", "\\P", "(*"].iter().any(|unjudged| text.contains(unjudged)) {
                    self.assume(format!(
                        "PCRE2 knows the properties and verbs in the regex {text:.80?}; one without \
                         them would decide that"
                    ));
                }
                pcre::check(&self.environment.release.pcre, &narrow(&text))
                    .map(|()| wanted)
                    .map_err(|why| {
                        format!(
                            "Regexp compilation error:\n\n{why}\n\n{}",
                            self.stretch(start, self.at - 1)
                        )
                        .into()
                    })
            }
            _ => Ok(Type::String),
        }
    }

    fn read_name(&mut self, wanted: Type) -> Parsed<Type> {
        let start = self.at;
        let is_single = self.text_at(start + 1) != ".";
        let symbol = match (self.take_known_start()?, wanted) {
            (Some(symbol), _) => symbol,
            (None, Type::Acl | Type::Backend | Type::Probe | Type::Sub | Type::Instance)
                if is_single =>
            {
                // Such a name may be used before it is defined.
                if wanted != Type::Sub {
                    self.refuse_reserved_prefix()?;
                }
                self.step();
                Symbol::Declared(String::new(), wanted)
            }
            (None, Type::Unknown) if is_single => {
                self.symbols.mentioned.insert(self.text().to_ascii_lowercase());
                self.step();
                self.emit(Step::Opaque(start));
                return Ok(Type::Unknown);
            }
            (None, _) => self.take_symbol()?,
        };
        match symbol {
            Symbol::Truth => {
                let is_true = self.text_at(start).eq_ignore_ascii_case("true");
                self.emit(Step::Number(Type::Bool, is_true.into()));
            }
            Symbol::Variable(_) => _ = self.emit(Step::Opaque(start)),
            // A method's call names its object by itself.
            Symbol::Declared(_, Type::Instance) => {}
            Symbol::Declared(..) | Symbol::Default => _ = self.emit(Step::Name(start)),
            _ => {}
        }
        let found = match symbol {
            Symbol::Truth => Ok(Type::Bool),
            Symbol::Variable(variable) => {
                self.note_use(start..start + 1, Access::Read, variable.read);
                Ok(variable.holds.as_operand(wanted))
            }
            Symbol::Declared(_, kind) => {
                self.refer(start, kind);
                match (kind, wanted) {
                    (Type::Sub, Type::Sub | Type::Unknown) => Ok(kind),
                    (Type::Sub, _) => {
                        let name = self.text_at(start);
                        self.fail(format!("Symbol '{name}' can only be used as a SUB expression\n"))
                    }
                    (Type::Probe, Type::String) => Ok(wanted),
                    _ => Ok(kind),
                }
            }
            Symbol::Default if matches!(wanted, Type::Backend | Type::Probe | Type::Unknown) => {
                Ok(wanted)
            }
            Symbol::Default => self.fail_at(start, "Symbol 'default' is a reserved word.\n"),
            Symbol::Regsub => self.read_regsub(start),
            Symbol::Unjudged => self.read_arguments(None, None),
            Symbol::Function(function) if function.result == Type::Void => {
                return self.fail("Function returns VOID:\n");
            }
            Symbol::Function(function) if function.result != Type::Instance => {
                self.read_arguments(Some(function), None).map(|result| result.as_operand(wanted))
            }
            other => return self.fail_as_operand(start, &other),
        };
        found.map_err(|failure| self.in_call(start, failure))
    }

    fn fail_as_operand<T>(&self, start: usize, symbol: &Symbol) -> Parsed<T> {
        let (name, noun, cannot) =
            (self.text_at(start), symbol.noun(), self.environment.release.cannot);
        let why = format!(
            "Symbol '{name}' type ({noun}) {cannot} be used in expression.\n{}",
            self.point(start)
        );
        match self.definition(start, symbol) {
            Some(place) => self.fail_at(place, why + "That symbol was defined here:\n"),
            None => Err(why.into()),
        }
    }

    fn read_regsub(&mut self, name: usize) -> Parsed<Type> {
        for (before, wanted) in [("(", Type::String), (",", Type::Regex), (",", Type::String)] {
            self.expect(before)?;
            self.read_expression(wanted)?;
        }
        self.emit(Step::Obscure(3, name));
        self.expect(")").map(|()| Type::String)
    }
}
