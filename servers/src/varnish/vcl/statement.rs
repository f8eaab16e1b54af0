//! The statements of a subroutine.

use super::Parsed;
use super::code::Step;
use super::language::{self, Methods, Type, Variable};
use super::lexer::{self, Kind};
use super::parser::Parser;
use super::symbols::Symbol;
use super::usage::Access;

impl Parser<'_> {
    pub(super) fn read_block(&mut self) -> Parsed {
        self.nested(|parser| {
            parser.expect("{")?;
            while !parser.eat("}") {
                parser.limit_names()?;
                match parser.kind() {
                    Kind::Name => parser.read_statement(),
                    Kind::InlineC => parser.read_inline_c(),
                    Kind::End => {
                        Err("End of input while in compound statement\n".to_owned().into())
                    }
                    _ if parser.text() == "{" => parser.read_block(),
                    _ => parser.fail("Expected an action, 'if', '{' or '}'\n"),
                }?;
                parser.emit(Step::Clear);
            }
            Ok(())
        })
    }

    fn read_statement(&mut self) -> Parsed {
        let start = self.at;
        let marked = |parser: &Self| match parser.environment.release.marks_statement_start {
            true => start,
            false => parser.at,
        };
        let symbol = match self.take_known_start()? {
            Some(symbol) => symbol,
            None => self.take_symbol().map_err(|failure| {
                failure.followed_by("Symbol not found.\n").followed_by(self.point(marked(self)))
            })?,
        };
        match symbol {
            Symbol::Action("if") => return self.read_if(),
            Symbol::Action("call") => self.read_call()?,
            Symbol::Action("set") => self.read_set()?,
            Symbol::Action("unset") => self.read_unset()?,
            Symbol::Action("return") => self.read_return()?,
            Symbol::Action(action) => {
                let callers = match action {
                    "new" => "init",
                    "hash_data" => "hash",
                    "synthetic" => "synth backend_error",
                    _ => "all",
                };
                self.note_use(start..start + 1, Access::Action, Methods::listed(callers));
                if action == "new" {
                    self.read_new()?;
                } else {
                    self.read_argument(Type::String)?;
                    self.emit(Step::Skip(start));
                }
            }
            Symbol::Function(function) if function.result != Type::Instance => {
                let read = self.read_arguments(Some(function), None);
                read.map_err(|failure| self.in_call(start, failure))?;
            }
            Symbol::Unjudged => {
                let read = self.read_arguments(None, None);
                read.map_err(|failure| self.in_call(start, failure))?;
            }
            Symbol::Declared(_, Type::Instance) => {
                self.expect(".")?;
                self.at = start;
                self.read_term(Type::Void)?;
            }
            _ => return self.fail_at(marked(self), "Symbol cannot be used here.\n"),
        }
        self.expect(";")
    }

    fn read_argument(&mut self, wanted: Type) -> Parsed {
        self.expect("(")?;
        self.read_expression(wanted)?;
        self.expect(")")
    }

    fn read_if(&mut self) -> Parsed {
        let mut exits = Vec::new();
        loop {
            self.read_argument(Type::Bool)?;
            let unmet = self.emit(Step::Branch { when: false, to: 0 });
            self.read_block()?;
            exits.push(self.emit(Step::Jump { to: 0 }));
            self.land([unmet]);
            if self.eat("else") {
                if self.text() == "{" {
                    self.read_block()?;
                    break;
                } else if !self.eat("if") {
                    return self.fail("'else' must be followed by 'if' or '{'\n");
                }
            } else if !["elseif", "elsif", "elif"].iter().any(|word| self.eat(word)) {
                break;
            }
        }
        self.land(exits);
        Ok(())
    }

    fn read_call(&mut self) -> Parsed {
        let start = self.at;
        match self.take_known_start()? {
            Some(Symbol::Declared(_, Type::Sub)) => {}
            None => self.at += 1,
            Some(_) => {
                self.at = start;
                self.emit(Step::Skip(start - 1));
                return self.read_expression(Type::Sub);
            }
        }
        self.refer(start, Type::Sub);
        self.body().calls.push(start);
        self.emit(Step::CallSub(start));
        Ok(())
    }

    fn take_variable(&mut self) -> Parsed<Variable> {
        let start = self.at;
        match self.take_symbol()? {
            Symbol::Variable(variable) => Ok(variable),
            other => self.fail_kind(start, &other, "var"),
        }
    }

    fn read_set(&mut self) -> Parsed {
        let start = self.at;
        let Variable { holds, read, set, .. } = self.take_variable()?;
        self.note_use(start..self.at, Access::Set { read }, set);
        let wanted = match (holds, self.text()) {
            (Type::String | Type::Header, "=" | "+=") => Type::String,
            (Type::Body, "+=") | (Type::Int, "+=" | "-=" | "*=" | "/=") | (_, "=") => holds,
            (Type::Time | Type::Duration, "+=" | "-=") => Type::Duration,
            (Type::Time | Type::Duration, "*=" | "/=") => Type::Real,
            _ => return self.expect("="),
        };
        self.step();
        self.read_expression(wanted)
    }

    fn read_unset(&mut self) -> Parsed {
        let start = self.at;
        let callers = self.take_variable()?.unset;
        if callers == Methods::NONE {
            return Err((self.stretch(start, self.at) + "Variable cannot be unset.\n").into());
        }
        self.note_use(start..self.at, Access::Unset, callers);
        Ok(())
    }

    fn read_return(&mut self) -> Parsed {
        // Only a program's own subroutine may return without an action.
        if self.text() == ";" && Methods::of_sub(&self.sub) == Methods::NONE {
            self.emit(Step::Leave);
            return Ok(());
        }
        self.expect("(")?;
        self.require(Kind::Name)?;
        let action = self.text();
        if !language::is_return_action(self.environment.release, action) {
            return self.fail("Expected return action name.\n");
        }
        let place = self.step();
        match (action, self.text() == "(") {
            ("synth" | "vcl", false) => return self.fail("Missing argument.\n"),
            (_, false) => {}
            ("synth" | "error", _) => {
                self.step();
                self.read_expression(Type::Int)?;
                if self.eat(",") {
                    self.read_expression(Type::String)?;
                }
                self.expect(")")?;
            }
            ("vcl", _) => self.read_label()?,
            ("pass", _) => self.read_argument(Type::Duration)?,
            ("fail", _) => {
                self.read_argument(Type::String)?;
                if self.environment.release.fails_with_format {
                    self.check_format(place + 2);
                }
            }
            _ => return self.fail("Arguments not allowed.\n"),
        }
        self.emit(Step::Return { fails: action == "fail" });
        self.body().returns.entry(action.into()).or_insert(place);
        self.expect(")")
    }

    /// The tokens from `start` up to the parenthesis just read must make a format with no holes.
    fn check_format(&mut self, start: usize) {
        let tokens =
            (start..self.at - 1).filter(|&it| !matches!(self.text_at(it), "+" | "(" | ")"));
        let literal =
            |it| (self.kind_at(it) == Kind::Text).then(|| lexer::unquoted(self.text_at(it)));
        let error = match tokens.map(literal).collect::<Option<String>>() {
            None => "format not a string literal and no format arguments",
            Some(text) if text.is_empty() => "zero-length gnu_printf format string",
            Some(text) if text.replace("%%", "").replace("%m", "").contains('%') => {
                "format expects a matching argument"
            }
            Some(_) => return,
        };
        self.fail_in_c(start, error);
    }

    fn read_label(&mut self) -> Parsed {
        self.expect("(")?;
        let start = self.at;
        match self.take_symbol()? {
            Symbol::Label(name) if self.program.labels.contains(&name) => {}
            Symbol::Label(name) => self.program.labels.push(name),
            Symbol::Declared(_, Type::Sub) if self.version == "4.0" => {
                return self.fail_unknown(start, "");
            }
            other => return self.fail_kind(start, &other, "vcl"),
        }
        self.expect(")")
    }
}
