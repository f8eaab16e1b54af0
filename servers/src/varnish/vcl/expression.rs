//! Operators, and the types that they give.
//!
//! Each level is told the type that is wanted, since that decides what a literal means.

use super::Parsed;
use super::code::Step;
use super::language::Type::{self, *};
use super::parser::Parser;

fn sum(left: Type, operator: &str, right: Type) -> Option<Type> {
    match (left, operator, right) {
        (Unknown, ..) | (.., Unknown) => Some(Unknown),
        (Bytes, _, Bytes) | (Int, _, Int) | (Duration | Time, _, Duration) => Some(left),
        (Int | Real, _, Int | Real) => Some(Real),
        (Time, "-", Time) => Some(Duration),
        _ => None,
    }
}

impl Parser<'_> {
    /// Reads a whole expression, which must be of the wanted type or convert to it.
    pub(super) fn read_expression(&mut self, wanted: Type) -> Parsed {
        let start = self.at;
        match (self.read_disjunction(wanted)?, wanted) {
            (found, _) if found == wanted => Ok(()),
            (Unknown, _) | (_, Unknown) => Ok(()),
            (found, String | Body) => self.require_text(start, found),
            (found, Bool) if found.has_truth() => Ok(()),
            (found, _) => self.fail_type(start, found, wanted),
        }
    }

    fn fail_type<T>(&self, start: usize, found: Type, wanted: Type) -> Parsed<T> {
        let declared = self.symbols.declared.get(&self.text_at(start).to_ascii_lowercase());
        let class = declared.and_then(|object| object.class.as_ref()).filter(|_| found == Instance);
        let found = class.map_or(found.to_string(), |class| class.name.clone());
        self.fail_since(start, format!("Expression has type {found}, expected {wanted}\n"))
    }

    fn require_text(&self, start: usize, found: Type) -> Parsed {
        match found.has_text() || found == Type::Probe && self.environment.release.probes_have_text
        {
            true => Ok(()),
            false => self.fail_since(start, format!("Cannot convert {found} to STRING.\n")),
        }
    }

    pub(super) fn read_disjunction(&mut self, wanted: Type) -> Parsed<Type> {
        self.nested(|parser| {
            parser.read_chain("||", |parser| {
                parser.read_chain("&&", |parser| parser.read_negation(wanted))
            })
        })
    }

    fn read_chain(
        &mut self,
        operator: &str,
        read: impl Fn(&mut Self) -> Parsed<Type>,
    ) -> Parsed<Type> {
        let mut start = self.at;
        let mut found = read(self)?;
        if self.text() != operator {
            return Ok(found);
        }
        let mut side = self.environment.release.preceded;
        // The first operand that has this truth decides, and the rest is not run.
        let (decisive, mut exits) = (operator == "||", Vec::new());
        while found.has_truth() {
            exits.push(self.emit(Step::Branch { when: decisive, to: 0 }));
            if !self.eat(operator) {
                self.emit(Step::Number(Bool, f64::from(!decisive)));
                let done = self.emit(Step::Jump { to: 0 });
                self.land(exits);
                self.emit(Step::Number(Bool, f64::from(decisive)));
                self.land([done]);
                return Ok(Bool);
            }
            (start, side) = (self.at, "followed");
            found = read(self)?;
        }
        self.fail_since(start, format!("'{operator}' must be {side} by BOOL, found {found}.\n"))
    }

    fn read_negation(&mut self, wanted: Type) -> Parsed<Type> {
        let start = self.at;
        match (self.eat("!"), self.read_comparison(wanted)?) {
            (false, found) => Ok(found),
            (true, found) if found.has_truth() => {
                self.emit(Step::Not);
                Ok(Bool)
            }
            (true, found) => {
                self.fail_since(start, format!("'!' must be followed by BOOL, found {found}.\n"))
            }
        }
    }

    fn read_comparison(&mut self, wanted: Type) -> Parsed<Type> {
        let left = self.read_sum(wanted)?;
        let operator = self.text();
        let is_possible = match operator {
            "==" | "!=" => !matches!(left, Blob | Body | Header | Http | Regex | Void),
            "<" | ">" | "<=" | ">=" => {
                matches!(left, Int | Duration | Bytes | Real | Time | String | Unknown)
            }
            "~" | "!~" => matches!(left, Ip | String | Unknown),
            _ => return Ok(left),
        };
        if !is_possible {
            return self.fail(format!("Operator {operator} not possible on {left}\n"));
        }
        let place = self.step();
        if operator.ends_with('~') {
            let wanted = match left {
                Ip => Acl,
                String => Regex,
                _ => Unknown,
            };
            let found = self.read_term(wanted)?;
            self.emit(Step::Operator(Bool, place));
            let fits = found == wanted || found == Unknown || wanted == Unknown;
            return if fits { Ok(Bool) } else { self.fail_type(place + 1, found, wanted) };
        }
        let right = self.read_sum(left)?;
        self.emit(Step::Operator(Bool, place));
        match right {
            right if right == left || right == Unknown || left == Unknown => Ok(Bool),
            right => self.fail_at(
                place,
                format!("Comparison of different types: {left} '{operator}' {right}\n"),
            ),
        }
    }

    fn read_sum(&mut self, wanted: Type) -> Parsed<Type> {
        let start = self.at;
        let mut left = self.read_product(wanted)?;
        while let operator @ ("+" | "-") = self.text() {
            let place = self.step();
            let is_number = matches!(left, Bytes | Duration | Int | Real | Time | Unknown);
            let right =
                self.read_product(if wanted == String && !is_number { String } else { left })?;
            left = match sum(left, operator, right) {
                Some(result) => result,
                None if operator == "+"
                    && (left == String || matches!(wanted, String | Unknown)) =>
                {
                    self.require_text(start, left)?;
                    self.require_text(place + 1, right)?;
                    String
                }
                None => {
                    return self
                        .fail_since(place, format!("{left} {operator} {right} not possible.\n"));
                }
            };
            self.emit(Step::Operator(left, place));
        }
        Ok(left)
    }

    fn read_product(&mut self, wanted: Type) -> Parsed<Type> {
        let left = self.read_term(wanted)?;
        while let operator @ ("*" | "/" | "%") = self.text() {
            let factor = match left {
                Int | Unknown => left,
                _ if operator == "%" => return self.fail("Operator % only possible on INT.\n"),
                Bytes | Duration | Real => Real,
                _ => {
                    return self
                        .fail(format!("Operator {operator} not possible on type {left}.\n"));
                }
            };
            let place = self.step();
            let right = self.read_term(factor)?;
            if ![Int, Unknown, factor].contains(&right) && left != Unknown {
                return self.fail_at(place, format!("{left} {operator} {right} not possible.\n"));
            }
            let is_by_zero = matches!(self.code.last(), Some(Step::Number(Int, 0.0)));
            if left == Int && operator != "*" && is_by_zero {
                self.fail_in_c(place, "division by zero");
            }
            self.emit(Step::Operator(left, place));
        }
        Ok(left)
    }
}
