//! The checks that need the whole program: unused names, and what may happen in which subroutine.

use std::collections::{BTreeMap, BTreeSet};
use std::ops::Range;

use super::code::Step;
use super::language::{self, Methods, Type};
use super::parser::Parser;
use super::symbols::noun;
use super::{DEEPEST_NESTING, Failure, Parsed};

#[derive(Clone, Copy, Debug)]
pub(super) enum Access {
    Read,
    Set { read: Methods },
    Unset,
    Action,
}

struct Use {
    tokens: Range<usize>,
    access: Access,
    allowed: Methods,
}

/// What a subroutine does, all its definitions together.
#[derive(Default)]
pub(super) struct Body {
    uses: Vec<Use>,
    /// The token of each name called.
    pub(super) calls: Vec<usize>,
    /// The first token of each return action.
    pub(super) returns: BTreeMap<String, usize>,
    /// Empty for one that only a request can reach.
    pub(super) code: Vec<Step>,
}

/// A descent through the calls from one subroutine.
struct Walk<'w> {
    method: Methods,
    root: &'w str,
    path: Vec<String>,
    /// Subroutines found sound for a method, so that none is visited twice.
    sound: &'w mut BTreeSet<(u16, String)>,
}

type Check<'a> = fn(&Parser<'a>, &Walk, &str) -> Parsed;

impl<'a> Parser<'a> {
    pub(super) fn body(&mut self) -> &mut Body {
        self.bodies.entry(self.sub.clone()).or_default()
    }

    pub(super) fn note_use(&mut self, tokens: Range<usize>, access: Access, allowed: Methods) {
        if allowed != Methods::ALL {
            let uses = &mut self.body().uses;
            // Only the first use that a method may not make is ever reported.
            if uses.iter().all(|earlier| earlier.allowed != allowed) {
                uses.reserve_exact(1);
                uses.push(Use { tokens, access, allowed });
            }
        }
    }

    pub(super) fn check_usage(&mut self) -> Parsed {
        self.check_references()?;
        self.drop_idle_bodies();
        self.walk_all(Self::check_returns, |walk| {
            let legal: String =
                walk.method.actions().map(|action| format!(" \"{action}\"")).collect();
            format!("\n...which is the \"{}\" subroutine\nLegal returns are:{legal}\n", walk.root)
        })?;
        for key in self.bodies.keys().filter(|key| Methods::of_sub(key) != Methods::NONE) {
            if let Some((place, problem)) = self.misuse(key, Methods::of_sub(key))? {
                return Err(format!("{place}{problem} in subroutine '{key}'.\n").into());
            }
        }
        self.walk_all(Self::check_uses, |walk| {
            format!("\n...which is the \"{}\" subroutine\n", walk.root)
        })?;
        for (key, body) in &self.bodies {
            let returns = body.returns.keys().map(|action| Methods::returning(action));
            let needs = body.uses.iter().map(|one| one.allowed).chain(returns);
            // No method could call it, since none allows all that it does.
            if needs.fold(Methods::ALL.0, |possible, allowed| possible & allowed.0) == 0 {
                return self.fail_at(self.name_of(key), "Impossible Subroutine");
            }
        }
        if self.default_backend.is_none() {
            let why = "No backends or directors found in VCL program, at least one is necessary.\n";
            return Err(why.to_owned().into());
        }
        Ok(())
    }

    /// Most built-in subroutines do nothing that needs a check, and call none that does.
    fn drop_idle_bodies(&mut self) {
        for key in language::callees_first(self.environment.release) {
            let is_idle = self.bodies.get(key).is_some_and(|body| {
                let is_there = |call: &usize| {
                    self.bodies.contains_key(&self.text_at(*call).to_ascii_lowercase())
                };
                body.uses.is_empty()
                    && body.returns.is_empty()
                    && body.code.is_empty()
                    && !body.calls.iter().any(is_there)
            });
            if is_idle {
                self.bodies.remove(key);
            }
        }
    }

    fn check_references(&mut self) -> Parsed {
        let is_strict = self.environment.params.is_on("vcc_err_unref");
        let mut unused = Vec::new();
        for (key, declared) in &self.symbols.declared {
            let is_exempt = declared.kind == Type::Instance
                || self.symbols.is_builtin_sub(key)
                || self.symbols.mentioned.contains(key)
                || self.default_backend.as_ref() == Some(key);
            let noun = noun(declared.kind);
            match (declared.defined, declared.first_use) {
                (None, Some(place)) => {
                    return self.fail_at(
                        place,
                        format!("Undefined {noun} {}, first reference:\n", self.text_at(place)),
                    );
                }
                (Some(place), None) if !is_exempt => {
                    let complaint = format!("Unused {noun} {}, defined:\n", self.text_at(place));
                    if is_strict {
                        return self.fail_at(place, complaint);
                    }
                    unused.push((place, complaint));
                }
                _ => {}
            }
        }
        for (place, complaint) in unused {
            self.warn(place, &complaint);
        }
        Ok(())
    }

    /// The token that names a subroutine in its first definition.
    fn name_of(&self, key: &str) -> usize {
        self.symbols.declared.get(key).and_then(|declared| declared.defined).unwrap_or_default()
    }

    /// Runs `check` on all that each subroutine reaches. `trailer` ends a method's complaint.
    fn walk_all(&self, check: Check<'a>, trailer: fn(&Walk) -> String) -> Parsed {
        let sound = &mut BTreeSet::new();
        for root in self.bodies.keys() {
            let mut walk = Walk { method: Methods::of_sub(root), root, path: Vec::new(), sound };
            self.walk(&mut walk, root, check).map_err(|failure| match walk.method {
                Methods::NONE => failure,
                _ => failure.followed_by(trailer(&walk)),
            })?;
        }
        Ok(())
    }

    fn walk(&self, walk: &mut Walk, key: &str, check: Check<'a>) -> Parsed {
        let Some(body) = self.bodies.get(key) else { return Ok(()) };
        if walk.sound.contains(&(walk.method.0, key.into())) {
            return Ok(());
        } else if walk.path.iter().any(|caller| caller == key) {
            return self.fail_at(self.name_of(key), "Subroutine recurses on\n");
        } else if walk.path.len() == DEEPEST_NESTING {
            return Err(Failure::past_limit("nested calls", DEEPEST_NESTING));
        }
        check(self, walk, key)?;
        walk.path.push(key.into());
        for &call in &body.calls {
            self.walk(walk, &self.text_at(call).to_ascii_lowercase(), check).map_err(
                |failure| {
                    let caller = self.text_at(self.name_of(key));
                    failure
                        .followed_by(format!("\n...called from \"{caller}\"\n{}", self.point(call)))
                },
            )?;
        }
        walk.path.pop();
        walk.sound.insert((walk.method.0, key.into()));
        Ok(())
    }

    fn fail_in_sub(&self, key: &str, complaint: &str) -> Parsed {
        let name = self.name_of(key);
        self.fail_at(name, format!("{complaint}\n...in subroutine \"{}\"\n", self.text_at(name)))
    }

    fn check_returns(&self, walk: &Walk, key: &str) -> Parsed {
        let complaints: String = (self.bodies[key].returns.iter())
            .filter(|(action, _)| !Methods::returning(action).contains(walk.method))
            .map(|(action, place)| format!("Invalid return \"{action}\"\n{}", self.point(*place)))
            .collect();
        if complaints.is_empty() { Ok(()) } else { self.fail_in_sub(key, &complaints) }
    }

    fn check_uses(&self, walk: &Walk, key: &str) -> Parsed {
        match self.misuse(key, walk.method)? {
            Some((place, problem)) => self
                .fail_in_sub(key, &format!("{place}{problem} from subroutine '{}'.\n", walk.root)),
            None => Ok(()),
        }
    }

    /// The place and nature of the first thing in a subroutine that `method` may not do.
    fn misuse(&self, key: &str, method: Methods) -> Parsed<Option<(String, &'static str)>> {
        let Some(misuse) = self.bodies[key].uses.iter().find(|one| !one.allowed.contains(method))
        else {
            return Ok(None);
        };
        let place = self.stretch(misuse.tokens.start, misuse.tokens.end);
        let problem = match (misuse.access, misuse.allowed) {
            (Access::Set { read }, Methods::NONE) if read.contains(method) => {
                return Err((place + "Variable is read only.\n").into());
            }
            (Access::Set { read: Methods::NONE }, Methods::NONE) => {
                return Err((place + "Variable cannot be set.\n").into());
            }
            (Access::Read, _) | (Access::Set { .. }, Methods::NONE) => "Not available",
            (Access::Set { .. }, _) => "Cannot be set",
            (Access::Unset, _) => "Cannot be unset",
            (Access::Action, _) => "Not a valid action",
        };
        Ok(Some((place, problem)))
    }
}
