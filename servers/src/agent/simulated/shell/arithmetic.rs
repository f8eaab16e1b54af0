//! `$((...))`, on 64-bit integers that wrap.

use super::syntax::is_name_byte;
use super::{Shell, Stop};
use crate::agent::simulated::integer::{leading_integer, parse_integer};

const NESTING_LIMIT: usize = 64;

/// Longer ones come before their prefixes. A higher number binds more tightly.
const BINARY: [(&str, u8); 18] = [
    ("||", 1),
    ("&&", 2),
    ("==", 6),
    ("!=", 6),
    ("<=", 7),
    (">=", 7),
    ("<<", 8),
    (">>", 8),
    ("|", 3),
    ("^", 4),
    ("&", 5),
    ("<", 7),
    (">", 7),
    ("+", 9),
    ("-", 9),
    ("*", 10),
    ("/", 10),
    ("%", 10),
];

const ASSIGNMENTS: [&str; 11] = ["<<=", ">>=", "+=", "-=", "*=", "/=", "%=", "&=", "|=", "^=", "="];

enum Failure {
    Expression(&'static str),
    Other(String),
    Stop(Stop),
}

type Value = Result<i64, Failure>;

impl Shell {
    pub(super) async fn evaluate(&mut self, text: &[u8]) -> Result<i64, Stop> {
        self.process.charge(text.len() * 16)?;
        let complaint = match Evaluator::run(self, text) {
            Ok(value) => return Ok(value),
            Err(Failure::Stop(stop)) => return Err(stop),
            Err(Failure::Other(what)) => what,
            Err(Failure::Expression(what)) => {
                format!("arithmetic expression: {what}: \"{}\"", String::from_utf8_lossy(text))
            }
        };
        self.abort(complaint).await
    }
}

/// Parses and computes in one pass. `is_live` is false in an operand that `&&`, `||` or `?:` skips,
/// which must neither assign nor divide by zero.
struct Evaluator<'a> {
    shell: &'a mut Shell,
    rest: &'a [u8],
    depth: usize,
}

impl<'a> Evaluator<'a> {
    fn run(shell: &'a mut Shell, text: &'a [u8]) -> Value {
        let mut evaluator = Self { shell, rest: text, depth: 0 };
        let value = evaluator.assignment(true)?;
        let is_done = evaluator.rest.trim_ascii().is_empty();
        if is_done { Ok(value) } else { Err(Failure::Expression("expecting EOF")) }
    }

    fn eat(&mut self, text: &str) -> bool {
        let rest = self.rest.trim_ascii_start().strip_prefix(text.as_bytes());
        if let Some(rest) = rest {
            self.rest = rest;
        }
        rest.is_some()
    }

    fn word(&mut self) -> &'a str {
        let text = self.rest.trim_ascii_start();
        let word;
        (word, self.rest) = text.split_at(text.iter().take_while(|b| is_name_byte(**b)).count());
        str::from_utf8(word).unwrap_or_default()
    }

    fn nested(&mut self, read: impl FnOnce(&mut Self) -> Value) -> Value {
        if self.depth == NESTING_LIMIT {
            return Err(Failure::Stop(Stop::limit(NESTING_LIMIT, "levels of nested arithmetic")));
        }
        self.depth += 1;
        let value = read(self)?;
        self.depth -= 1;
        Ok(value)
    }

    fn assignment(&mut self, is_live: bool) -> Value {
        let start = self.rest;
        let name = super::syntax::as_name(self.word().as_bytes());
        let is_comparison = self.rest.trim_ascii_start().starts_with(b"==");
        let operator = ASSIGNMENTS.into_iter().find(|text| !is_comparison && self.eat(text));
        let Some((name, operator)) = name.zip(operator) else {
            self.rest = start;
            return self.conditional(is_live);
        };
        let mut value = self.nested(|this| this.assignment(is_live))?;
        if is_live {
            if operator != "=" {
                value = apply(&operator[..operator.len() - 1], self.variable(name)?, value)?;
            }
            if !self.shell.try_set(name, value.to_string().as_bytes()).map_err(Failure::Stop)? {
                return Err(Failure::Other(format!("{name}: is read only")));
            }
        }
        Ok(value)
    }

    fn conditional(&mut self, is_live: bool) -> Value {
        let condition = self.binary(1, is_live)?;
        if !self.eat("?") {
            return Ok(condition);
        }
        let yes = self.nested(|this| this.assignment(is_live && condition != 0))?;
        if !self.eat(":") {
            return Err(Failure::Expression("expecting ':'"));
        }
        let no = self.nested(|this| this.conditional(is_live && condition == 0))?;
        Ok(if condition == 0 { no } else { yes })
    }

    fn binary(&mut self, least: u8, is_live: bool) -> Value {
        let mut left = self.unary(is_live)?;
        loop {
            let rest = self.rest.trim_ascii_start();
            let found = BINARY.into_iter().find(|(text, _)| rest.starts_with(text.as_bytes()));
            let Some((operator, rank)) = found.filter(|(_, rank)| *rank >= least) else {
                return Ok(left);
            };
            self.eat(operator);
            let is_decided = (operator == "&&" && left == 0) || (operator == "||" && left != 0);
            // Only tighter operators go into the right side, so equal ones group to the left.
            let right = self.nested(|this| this.binary(rank + 1, is_live && !is_decided))?;
            left = if is_live { apply(operator, left, right)? } else { 0 };
        }
    }

    fn unary(&mut self, is_live: bool) -> Value {
        if let Some(sign) = ["+", "-", "!", "~"].into_iter().find(|sign| self.eat(sign)) {
            let value = self.nested(|this| this.unary(is_live))?;
            return Ok(match sign {
                "-" => value.wrapping_neg(),
                "!" => (value == 0).into(),
                "~" => !value,
                _ => value,
            });
        }
        if self.eat("(") {
            let value = self.nested(|this| this.assignment(is_live))?;
            return if self.eat(")") {
                Ok(value)
            } else {
                Err(Failure::Expression("expecting ')'"))
            };
        }
        // dash reads `08` as `0` and something more.
        if self.rest.trim_ascii_start().first().is_some_and(u8::is_ascii_digit)
            && let Some((value, rest)) = leading_integer(self.rest)
        {
            self.rest = rest;
            return Ok(value.try_into().unwrap_or(i64::MAX));
        }
        match self.word() {
            "" => Err(Failure::Expression("expecting primary")),
            name if is_live => self.variable(name),
            _ => Ok(0),
        }
    }

    fn variable(&self, name: &str) -> Value {
        let text = self.shell.get(name).unwrap_or_default();
        self.shell.process.charge(text.len()).map_err(Failure::Stop)?;
        let illegal =
            || Failure::Other(format!("Illegal number: {}", String::from_utf8_lossy(text)));
        parse_integer(text).ok_or_else(illegal)
    }
}

fn apply(operator: &str, left: i64, right: i64) -> Value {
    Ok(match operator {
        "/" | "%" if right == 0 => return Err(Failure::Expression("division by zero")),
        "/" => left.wrapping_div(right),
        "%" => left.wrapping_rem(right),
        "*" => left.wrapping_mul(right),
        "+" => left.wrapping_add(right),
        "-" => left.wrapping_sub(right),
        "<<" => left.wrapping_shl(right as u32),
        ">>" => left.wrapping_shr(right as u32),
        "&" => left & right,
        "|" => left | right,
        "^" => left ^ right,
        "<" => (left < right).into(),
        "<=" => (left <= right).into(),
        ">" => (left > right).into(),
        ">=" => (left >= right).into(),
        "==" => (left == right).into(),
        "!=" => (left != right).into(),
        "&&" => (left != 0 && right != 0).into(),
        _ => (left != 0 || right != 0).into(),
    })
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::agent::simulated::process::tests::lone_process;

    fn evaluate(text: &str) -> Result<i64, &'static str> {
        let mut shell = Shell::new(lone_process()).unwrap();
        Evaluator::run(&mut shell, text.as_bytes()).map_err(|failure| match failure {
            Failure::Expression(what) => what,
            _ => panic!("{text} failed for another reason"),
        })
    }

    #[test]
    fn values_as_dash_gives_them() {
        let cases = [
            ("1+2*3", 7),
            ("1<<2+1", 8),
            ("7&3==3", 1),
            ("1|2^3&4", 3),
            ("2-3-4", -5),
            ("3>2>1", 0),
            ("-7/2", -3),
            ("-7%2", -1),
            ("!5", 0),
            ("~5", -6),
            ("--3", 3),
            ("0&&1/0", 0),
            ("1||1/0", 1),
            ("0?1/0:4", 4),
            ("1?2:0?3:4", 2),
            ("9223372036854775807+1", i64::MIN),
            ("1<<64", 1),
            ("-8>>1", -4),
            ("x=y=3", 3),
            ("(x=5)+(x<<=2)", 25),
            ("unset1+1", 1),
        ];
        for (text, value) in cases {
            assert_eq!(evaluate(text), Ok(value), "{text}");
        }
    }

    #[test]
    fn mistakes_as_dash_names_them() {
        let cases = [
            ("1/0", "division by zero"),
            ("1+", "expecting primary"),
            ("2**3", "expecting primary"),
            ("(1", "expecting ')'"),
            ("1?2", "expecting ':'"),
            ("1 2", "expecting EOF"),
            ("1,2", "expecting EOF"),
            ("08", "expecting EOF"),
        ];
        for (text, complaint) in cases {
            assert_eq!(evaluate(text), Err(complaint), "{text}");
        }
    }
}
