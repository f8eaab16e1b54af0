//! What the directors hold, and what they refuse.

use super::value::Value;
use super::{Called, Run, Stop};
use crate::varnish::vcl::{Backend, BackendKind, Director, Membership};

fn number(value: Option<&Value>) -> Option<f64> {
    if let Value::Number(_, number) = value? { Some(*number) } else { None }
}

/// A shard director hashes replicas times weight points for each member while the manager waits,
/// and is killed at `cli_timeout`. Up to these numbers, any machine is quick enough.
const MOST_REPLICAS: f64 = 1000.0;
const MOST_WEIGHT: f64 = 100.0;

fn is_at_most(given: Option<&Value>, most: f64) -> bool {
    given.is_none() || number(given).is_some_and(|number| number <= most)
}

/// A shard director words its refusals apart from the others.
fn refusal(called: &Called<'_>, why: &str) -> Stop {
    let is_shard = called.function.name.starts_with("directors.shard");
    format!("{}{}: {why}", if is_shard { "vmod_directors: shard " } else { "" }, called.object)
        .into()
}

/// The parameters of `shard_param.set`. False if one that matters is not known.
fn check_parameters(called: &Called<'_>) -> Result<bool, Stop> {
    let by = called.named("by").and_then(|by| by.text().ok()?).unwrap_or_else(|| "HASH".into());
    let has = |name| called.named(name).is_some();
    let [key, alt, warmup] = ["key", "alt", "warmup"].map(|name| number(called.named(name)));
    let why = match (&*by, key, alt, warmup) {
        ("KEY", ..) if !has("key") => "missing key argument with by=KEY".into(),
        ("KEY", Some(key), ..) if key < 0.0 || key > u32::MAX.into() => {
            format!("invalid key argument {key} with by=KEY")
        }
        ("BLOB", ..) if !has("key_blob") => "missing key_blob argument with by=BLOB".into(),
        ("HASH" | "URL", ..) if has("key") || has("key_blob") => {
            format!("key and key_blob arguments are invalid with by={by}")
        }
        (_, _, Some(alt), _) if alt < 0.0 => format!("invalid alt argument {alt}"),
        (.., Some(warmup)) if warmup != -1.0 && !(0.0..=1.0).contains(&warmup) => {
            format!("invalid warmup argument {warmup:.6}")
        }
        _ => {
            let is_known = |name| !matches!(called.named(name), Some(Value::Unknown(_)));
            return Ok(["key", "alt", "warmup"].into_iter().all(is_known));
        }
    };
    Err(refusal(called, &format!("shard_param.set() {why}")))
}

impl Run<'_> {
    /// `None` if it is not known whether the call succeeds.
    pub(super) fn call_director(&mut self, called: &Called<'_>) -> Result<Option<Value>, Stop> {
        let name = called.function.name.as_str();
        let mut parts = name.split('.').skip(1);
        let (class, method) = (parts.next().unwrap_or_default(), parts.next().unwrap_or_default());
        let key = called.object.to_ascii_lowercase();
        let place = self.objects.get(&key).copied().flatten();
        let itself = place.map(|place| {
            Value::Backend(Some((self.parser.program.backends.len() + place, called.object.into())))
        });
        Ok(match (class, method) {
            ("lookup", _) => self.look_up_director(called),
            ("shard_param", "set") => check_parameters(called)?.then_some(Value::Unset),
            ("shard_param", "use") => Some(Value::ShardParameters),
            ("shard_param", _) => Some(Value::unknown(name)),
            ("saintmode", "") => match called.at(0) {
                Some(&Value::Backend(Some((backend, _)))) => {
                    let members = vec![Membership { backend, weight: 1.0, ident: None }];
                    Some(self.make_director(called, class, members))
                }
                _ => None,
            },
            (_, "") if !key.is_empty() => Some(self.make_director(called, class, Vec::new())),
            (_, "add_backend" | "remove_backend" | "clear") => match place {
                Some(place) => self.change_members(place, method, called)?,
                None => None,
            },
            ("round_robin" | "random" | "fallback" | "saintmode", "backend") => itself,
            ("shard", "backend") => {
                let is_lazy = called.named("resolve") == Some(&Value::Text("LAZY".into()));
                itself.filter(|_| is_lazy && called.values.iter().flatten().count() == 1)
            }
            ("shard", "associate") => {
                matches!(called.at(0), None | Some(Value::ShardParameters)).then_some(Value::Unset)
            }
            // The child asserts that it is not negative.
            ("shard", "set_rampup") => match called.at(0) {
                None => Some(Value::Unset),
                seconds => number(seconds).filter(|it| *it >= 0.0).map(|_| Value::Unset),
            },
            ("shard", "reconfigure") => {
                is_at_most(called.at(0), MOST_REPLICAS).then(|| Value::unknown(name))
            }
            ("shard" | "hash", _) => Some(Value::unknown(name)),
            _ => None,
        })
    }

    fn make_director(
        &mut self,
        called: &Called<'_>,
        class: &str,
        members: Vec<Membership>,
    ) -> Value {
        let is_sticky = called.named("sticky").is_some_and(|it| it.truth() == Ok(true));
        let director = Director { class: class.replace('_', "-"), is_sticky, members };
        let directors = &mut self.outcome.directors;
        self.objects.insert(called.object.to_ascii_lowercase(), Some(directors.len()));
        directors
            .push(Backend { name: called.object.into(), kind: BackendKind::Director(director) });
        Value::Unset
    }

    fn look_up_director(&mut self, called: &Called<'_>) -> Option<Value> {
        let name = called.at(0)?.text().ok()??;
        let backends = &self.parser.program.backends;
        self.spend(backends.len() + self.outcome.directors.len()).ok()?;
        let index = backends.iter().chain(&self.outcome.directors).position(|it| it.name == *name);
        Some(Value::Backend(index.map(|index| (index, name))))
    }

    fn change_members(
        &mut self,
        place: usize,
        method: &str,
        called: &Called<'_>,
    ) -> Result<Option<Value>, Stop> {
        let is_shard = called.function.name.starts_with("directors.shard");
        let Ok(ident) = called.named("ident").map_or(Ok(None), Value::text) else {
            return Ok(None);
        };
        let backend = match called.at(0) {
            Some(Value::Backend(backend)) => backend.clone(),
            None => None,
            Some(_) => return Ok(None),
        };
        match (method, &backend, &ident) {
            ("add_backend", None, _) => {
                return Err(refusal(called, "None backend cannot be added"));
            }
            ("remove_backend", None, None) if is_shard => {
                return Err(refusal(
                    called,
                    ".remove_backend(): either backend or ident are required",
                ));
            }
            ("remove_backend", None, None) => {
                return Err(refusal(called, "None backend cannot be removed"));
            }
            _ => {}
        }
        let ident = ident.filter(|ident| !ident.is_empty());
        let names = |index: usize| {
            let backends = &self.parser.program.backends;
            let director = || &self.outcome.directors[index - backends.len()];
            &backends.get(index).unwrap_or_else(director).name
        };
        let BackendKind::Director(director) = &self.outcome.directors[place].kind else {
            return Ok(None);
        };
        // A shard director knows its members by their idents, which default to their names.
        let wanted = ident.as_deref().or(backend.as_ref().map(|(_, name)| &**name));
        let is_meant = |member: &Membership| match (method, &ident, &backend) {
            ("remove_backend", None, Some((index, _))) => member.backend == *index,
            _ => Some(member.ident.as_ref().unwrap_or(names(member.backend)).as_str()) == wanted,
        };
        let is_searched = is_shard || method == "remove_backend";
        let searched = if is_searched { &director.members[..] } else { &[] };
        let meant: Vec<_> = (0..searched.len()).filter(|&it| is_meant(&searched[it])).collect();
        self.spend(searched.len())?;
        if let BackendKind::Director(Director { members, .. }) =
            &mut self.outcome.directors[place].kind
        {
            match (method, backend) {
                ("clear", _) => members.clear(),
                ("add_backend", Some((backend, _))) if meant.is_empty() => {
                    let weight = number(called.at(1)).filter(|_| !is_shard).unwrap_or(1.0);
                    members.push(Membership {
                        backend,
                        weight,
                        ident: ident.as_deref().map(Into::into),
                    });
                }
                ("remove_backend", _) if is_shard => {
                    for &index in meant.iter().rev() {
                        members.swap_remove(index);
                    }
                }
                ("remove_backend", _) if !meant.is_empty() => drop(members.remove(meant[0])),
                _ => {}
            }
        }
        let is_light = !is_shard || is_at_most(called.named("weight"), MOST_WEIGHT);
        Ok(is_light.then(|| Value::of_truth(true)))
    }
}
