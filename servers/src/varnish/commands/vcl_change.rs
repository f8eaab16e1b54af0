//! `vcl.use`, `vcl.state`, `vcl.label` and `vcl.discard`.

use std::collections::{BTreeMap, BTreeSet};

use super::vcl_load::{add, check_name, parse_state};
use super::{Call, Done};
use crate::varnish::VclState;
use crate::varnish::daemon::Refusal;
use crate::varnish::daemon::vcls::{Loaded, Vcls};
use crate::varnish::format::glob;

/// How many dependants a refusal to discard names.
const MOST_NAMED: usize = 5;

pub(super) fn plan_cooling(call: &mut Call<'_>) -> Done {
    let cooldown = call.state.params.duration("vcl_cooldown");
    call.state.vcls.plan_cooling(call.now.saturating_add(cooldown));
    Ok(())
}

fn warm_up(call: &mut Call<'_>, name: &str) -> Done {
    let vcl = call.state.vcls.require(name)?;
    if vcl.state == VclState::Cold {
        return Err(Refusal::cant(format!("VCL '{name}' is cold - set to auto or warm first")));
    }
    vcl.set_warm(true, call.now);
    Ok(())
}

pub(super) fn activate(call: &mut Call<'_>, arguments: &[String]) -> Done {
    let name = &arguments[0];
    check_name(call, name)?;
    // Using the active VCL again succeeds with an empty reply.
    if call.state.vcls.is_active(name) {
        return Ok(());
    }
    warm_up(call, name)?;
    call.state.vcls.active = Some(name.clone());
    call.out.put(format!("VCL '{name}' now active"));
    plan_cooling(call)
}

pub(super) fn set_state(call: &mut Call<'_>, arguments: &[String]) -> Done {
    check_name(call, &arguments[0])?;
    let is_active = call.state.vcls.is_active(&arguments[0]);
    let vcl = call.state.vcls.require(&arguments[0])?;
    if vcl.is_label() {
        return Err(Refusal::param("Labels are always warm"));
    }
    let state = parse_state(&arguments[1])?;
    match state {
        VclState::Cold if !vcl.users.is_empty() => {
            return Err(Refusal::cant("A labeled VCL cannot be set cold"));
        }
        VclState::Cold if is_active => {
            return Err(Refusal::cant("Cannot set the active VCL cold."));
        }
        VclState::Auto => {}
        _ => vcl.set_warm(state == VclState::Warm, call.now),
    }
    vcl.state = state;
    plan_cooling(call)
}

pub(super) fn label(call: &mut Call<'_>, arguments: &[String]) -> Done {
    let (label, target) = (&arguments[0], &arguments[1]);
    check_name(call, label)?;
    let exists = match call.state.vcls.get(label) {
        Some(vcl) if !vcl.is_label() => {
            return Err(Refusal::param(format!("{label} is not a label")));
        }
        found => found.is_some(),
    };
    check_name(call, target)?;
    if call.state.vcls.require(target)?.is_label() {
        return Err(Refusal::cant("VCL labels cannot point to labels"));
    }
    if let Some(chain) = describe_chain(&call.state.vcls, target, label) {
        let why = format!("{chain}Pointing label {label} at {target} would create a loop");
        return Err(Refusal::param(why));
    }
    warm_up(call, target)?;
    if !exists {
        add(call, Loaded::new(label, VclState::Label, None, call.now))?;
    }
    call.state.vcls.link(label, vec![target.clone()]);
    plan_cooling(call)
}

/// The first chain of dependencies that leads from one name to the other, last link first.
fn describe_chain(vcls: &Vcls, from: &str, to: &str) -> Option<String> {
    if from != to && vcls.get(from)?.uses.is_empty() {
        return None;
    }
    let by_name: BTreeMap<_, _> = vcls.all().iter().map(|vcl| (vcl.name.as_str(), vcl)).collect();
    // A depth-first search that notes, for each name, the VCL or label that led to it.
    let mut reached_by = BTreeMap::<&str, Option<&Loaded>>::new();
    let mut pending = vec![(from, None)];
    while let Some((name, user)) = pending.pop() {
        if !reached_by.contains_key(name) {
            reached_by.insert(name, user);
            let vcl = *by_name.get(name)?;
            pending.extend(vcl.uses.iter().rev().map(|used| (used.as_str(), Some(vcl))));
        }
    }
    let (mut chain, mut name) = (String::new(), to);
    while let Some(user) = reached_by.get(name)? {
        chain += &match user.is_label() {
            true => format!("Label {} points to vcl {name}\n", user.name),
            false => format!("Vcl {} uses Label {name}\n", user.name),
        };
        name = &user.name;
    }
    Some(chain)
}

pub(super) fn discard(call: &mut Call<'_>, patterns: &[String]) -> Done {
    let vcls = &mut call.state.vcls;
    let (mut doomed, mut in_order) = (BTreeSet::new(), Vec::new());
    for pattern in patterns {
        let mut matching =
            vcls.all().iter().filter(|vcl| glob::matches(pattern, &vcl.name)).peekable();
        if matching.peek().is_none() {
            return Err(Refusal::param(format!("No VCL name matches {pattern}\n")));
        }
        for vcl @ Loaded { name, .. } in matching {
            if vcls.is_active(name) {
                return Err(Refusal::cant(format!("Cannot discard active VCL program {name}\n")));
            }
            in_order.extend(doomed.insert(name.clone()).then_some(vcl));
        }
    }
    for vcl in in_order {
        // A VCL may go together with all that depend on it. One refusal keeps them all.
        if vcl.users.iter().any(|user| !doomed.contains(user)) {
            return Err(refuse_discard(vcl));
        }
    }
    vcls.remove(&doomed);
    plan_cooling(call)
}

fn refuse_discard(vcl: &Loaded) -> Refusal {
    let mut why = match vcl.is_label() {
        true => format!("Cannot discard VCL label {}, other VCLs depend on it:\n", vcl.name),
        false => format!("Cannot discard labeled VCL program {}:\n", vcl.name),
    };
    why.extend(vcl.users.iter().take(MOST_NAMED).map(|user| format!("\t{user}\n")));
    if vcl.users.len() > MOST_NAMED {
        why += "\t[...]";
    }
    Refusal::cant(why)
}
