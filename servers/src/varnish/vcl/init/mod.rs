//! Runs `vcl_init`, as far as that decides whether a program loads and what its directors hold.
//!
//! Where a condition is not known, it looks for a way on which the program loads, and notes that
//! as an assumption.

mod blob;
mod directors;
mod library;
mod value;

use std::collections::{BTreeMap, BTreeSet};

pub(crate) use self::library::{Disk, World};
use self::value::Value;
use super::code::{Call, Step};
use super::language::Type;
use super::parser::Parser;
use super::vmod::Function;
use super::{Backend, InitFailure, lexer};

/// Over all the ways that are tried. Subroutines that call each other twice soon get there.
const MOST_STEPS: usize = 4_000_000;

/// How many bytes of a string cost as much as a step.
const BYTES_IN_A_STEP: usize = 16;

#[derive(Default)]
pub(super) struct Outcome {
    /// They follow the program's backends, in this order.
    pub(super) directors: Vec<Backend>,
    pub(super) failure: Option<InitFailure>,
    pub(super) assumptions: BTreeSet<String>,
}

/// Why a run ends early.
enum Stop {
    Failed(InitFailure),
    OutOfSteps,
}

impl From<String> for Stop {
    fn from(message: String) -> Self {
        Self::Failed(InitFailure::Refusal(message))
    }
}

/// One way through `vcl_init`.
struct Run<'a> {
    parser: &'a Parser<'a>,
    steps_left: &'a mut usize,
    /// What each unknown condition is taken for. One that comes up anew is true.
    guesses: &'a mut Vec<bool>,
    guessed: usize,
    stack: Vec<Value>,
    /// The objects made so far, each with its place among the directors if it is one.
    objects: BTreeMap<String, Option<usize>>,
    /// What `var.global_set` has stored.
    globals: BTreeMap<String, Value>,
    outcome: Outcome,
}

/// A call, with the values of its arguments.
struct Called<'a> {
    function: &'a Function,
    /// As the program spells it. Empty for a plain function.
    object: &'a str,
    values: Vec<Option<Value>>,
}

impl Called<'_> {
    fn at(&self, index: usize) -> Option<&Value> {
        self.values.get(index)?.as_ref()
    }

    fn named(&self, name: &str) -> Option<&Value> {
        self.at(self.function.parameters.iter().position(|parameter| parameter.name == name)?)
    }
}

pub(super) fn run(parser: &Parser<'_>) -> Outcome {
    let (mut steps_left, mut guesses) = (MOST_STEPS, Vec::new());
    loop {
        let mut run = Run {
            parser,
            steps_left: &mut steps_left,
            guesses: &mut guesses,
            guessed: 0,
            stack: Vec::new(),
            objects: BTreeMap::new(),
            globals: BTreeMap::new(),
            outcome: Outcome::default(),
        };
        let ending = run.run_init().and_then(|()| run.check_objects());
        let mut outcome = run.outcome;
        match ending {
            Ok(()) => return outcome,
            Err(Stop::OutOfSteps) => {
                let what =
                    format!("`vcl_init` succeeds, though it was not over in {MOST_STEPS} steps");
                outcome.assumptions.insert(what);
                return outcome;
            }
            // The latest guess that has another way left is turned.
            Err(Stop::Failed(failure)) => match guesses.iter().rposition(|guess| *guess) {
                Some(latest) => guesses.splice(latest.., [false]).for_each(drop),
                None => return Outcome { failure: Some(failure), ..Outcome::default() },
            },
        }
    }
}

impl<'a> Run<'a> {
    fn spend(&mut self, steps: usize) -> Result<(), Stop> {
        *self.steps_left = self.steps_left.checked_sub(steps).ok_or(Stop::OutOfSteps)?;
        Ok(())
    }

    fn assume(&mut self, what: String) {
        if self.outcome.assumptions.len() < super::MOST_ASSUMPTIONS {
            self.outcome.assumptions.insert(what);
        }
    }

    fn code_of(&self, sub: &str) -> &'a [Step] {
        self.parser.bodies.get(&sub.to_ascii_lowercase()).map_or(&[], |body| &body.code)
    }

    fn pop(&mut self) -> Value {
        self.stack.pop().unwrap_or(Value::Unset)
    }

    fn run_init(&mut self) -> Result<(), Stop> {
        let mut frames = vec![(self.code_of("vcl_init"), 0)];
        while let Some((code, next)) = frames.last_mut() {
            self.spend(1)?;
            let step = code.get(*next).unwrap_or(&Step::Leave);
            *next += 1;
            match *step {
                Step::Branch { when, to } => {
                    if self.decide() == when {
                        *next = to;
                    }
                }
                Step::Jump { to } => *next = to,
                Step::CallSub(name) => frames.push((self.code_of(self.parser.text_at(name)), 0)),
                Step::Leave => drop(frames.pop()),
                Step::Return { fails: false } => break,
                Step::Return { fails: true } => return Err(self.message().into()),
                Step::Clear => self.stack.clear(),
                Step::Skip(start) => {
                    let what = self.parser.text_at(start);
                    self.assume(format!(
                        "`{what:.40}` has no effect in `vcl_init`, where it is not run"
                    ));
                }
                _ => {
                    let value = self.evaluate(step)?;
                    if let Value::Text(text) = &value {
                        self.spend(text.len() / BYTES_IN_A_STEP)?;
                    }
                    self.stack.push(value);
                }
            }
        }
        Ok(())
    }

    fn decide(&mut self) -> bool {
        self.pop().truth().unwrap_or_else(|source| {
            self.assume(format!(
                "`vcl_init` takes a way on which it succeeds at a condition on {source}"
            ));
            if self.guessed == self.guesses.len() {
                self.guesses.push(true);
            }
            self.guessed += 1;
            self.guesses[self.guessed - 1]
        })
    }

    fn message(&mut self) -> String {
        match self.stack.pop().map(|message| message.text()) {
            None => "Failed from VCL".into(),
            Some(Ok(text)) => text.as_deref().unwrap_or("(null)").into(),
            Some(Err(source)) => format!("(a message from {source})"),
        }
    }

    fn evaluate(&mut self, step: &'a Step) -> Result<Value, Stop> {
        let text = |index| self.parser.text_at(index);
        Ok(match *step {
            Step::Text(index) => Value::of_text(Some(lexer::unquoted(text(index)))),
            Step::Number(kind, number) => Value::Number(kind, number),
            Step::Name(index) => self.named(text(index)),
            Step::Opaque(index) => Value::unknown(self.parser.dotted_name_at(index)),
            Step::Obscure(count, index) => {
                self.stack.truncate(self.stack.len().saturating_sub(count.into()));
                Value::unknown(self.parser.text_at(index))
            }
            Step::Not => self.pop().truth().map_or_else(Value::Unknown, |it| Value::of_truth(!it)),
            Step::Negate => match self.pop() {
                Value::Number(kind, number) => Value::Number(kind, 0.0 - number),
                other => other,
            },
            Step::Operator(result, index) => {
                let (operator, right, left) = (text(index), self.pop(), self.pop());
                match left.combine(operator, right, result) {
                    Some(value) => value,
                    None if result == Type::Bool => Value::unknown(operator),
                    // A number that is out of range fails when it is made a string.
                    None => self.take_on_trust(operator),
                }
            }
            Step::Property(index) => match text(index).eq_ignore_ascii_case("upper") {
                true => self.pop().map_text(str::to_ascii_uppercase),
                false => self.pop().map_text(str::to_ascii_lowercase),
            },
            Step::Call(ref call) => self.call(call)?,
            _ => Value::Unset,
        })
    }

    /// A backend, or else the name itself, as for the value of an enum.
    fn named(&self, name: &str) -> Value {
        let Parser { symbols, default_backend, program, .. } = self.parser;
        let key = name.to_ascii_lowercase();
        let key = match (name, symbols.declared.get(&key)) {
            ("default", _) => default_backend.as_ref().unwrap_or(&key),
            (_, Some(declared)) if declared.kind == Type::Backend => &key,
            _ => return Value::Text(name.into()),
        };
        let index = symbols.backends.get(key).copied();
        Value::Backend(index.map(|index| (index, program.backends[index].name.as_str().into())))
    }

    fn call(&mut self, call: &'a Call) -> Result<Value, Stop> {
        let values = self.stack.split_off(self.stack.len().saturating_sub(call.given.len()));
        let object = call.object.map_or("", |index| self.parser.text_at(index));
        let key = object.to_ascii_lowercase();
        let crash = |why| Stop::Failed(InitFailure::Crash(format!("{object} {why} in vcl_init")));
        if call.is_constructor && self.objects.insert(key.clone(), None).is_some() {
            return Err(crash("is made twice"));
        } else if call.object.is_some() && !self.objects.contains_key(&key) {
            return Err(crash("is used before it is made"));
        }
        let Some(function) = call.function.as_deref() else {
            return Ok(
                self.take_on_trust(&self.parser.dotted_name_at(call.place.saturating_sub(2)))
            );
        };
        let mut called = Called { function, object, values: vec![None; function.parameters.len()] };
        self.spend(called.values.len())?;
        for (&index, value) in call.given.iter().zip(values) {
            called.values[index] = Some(value);
        }
        // A `.vcc` file says nothing of what a function does, whatever its name.
        let vmod = function.name.split('.').next().unwrap_or_default();
        let is_given = self.parser.environment.interfaces.iter().any(|it| it.name == vmod);
        let value = match vmod {
            _ if is_given => None,
            "blob" => blob::call(&called)?,
            "directors" | "saintmode" => self.call_director(&called)?,
            _ => self.call_library(&called)?,
        };
        Ok(value.unwrap_or_else(|| self.take_on_trust(&function.name)))
    }

    fn take_on_trust(&mut self, function: &str) -> Value {
        self.assume(format!("`{function:.80}` succeeds in `vcl_init`, where it is not run"));
        Value::unknown(function)
    }

    fn check_objects(&mut self) -> Result<(), Stop> {
        let declared = &self.parser.symbols.declared;
        self.spend(declared.len())?;
        let unmade = declared.iter().filter(|(key, declared)| {
            declared.kind == Type::Instance && !self.objects.contains_key(*key)
        });
        let mut unmade: Vec<_> =
            unmade.filter_map(|(_, it)| Some((it.defined?, &it.class))).collect();
        unmade.sort_by_key(|(place, _)| *place);
        for (place, class) in unmade {
            let name = self.parser.text_at(place);
            match class {
                Some(class) if class.may_stay_unmade => {}
                Some(_) => return Err(format!("Object {name} not initialized").into()),
                None => self.assume(format!(
                    "the object {name} need not be made; the option `vcc` would decide that"
                )),
            }
        }
        Ok(())
    }
}
