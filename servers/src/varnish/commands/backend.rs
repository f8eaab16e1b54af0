//! Backend patterns, and `backend.set_health`.

use super::{Call, Done};
use crate::varnish::Health;
use crate::varnish::daemon::Refusal;
use crate::varnish::daemon::vcls::{Loaded, Vcls};
use crate::varnish::format::glob;

/// Each matching VCL's place for [`Vcls::at`], with the indices of its matching backends.
pub(crate) type Selection = Vec<(usize, Vec<usize>)>;

/// A pattern without a dot looks only in the active VCL.
fn searched<'a>(vcls: &'a Vcls, pattern: &'a str) -> impl Iterator<Item = (usize, &'a Loaded)> {
    vcls.with_discarded().enumerate().filter(|(_, vcl)| pattern.contains('.') || vcls.serves(vcl))
}

pub(crate) fn matching_backends(vcls: &Vcls, pattern: &str) -> Selection {
    let found = searched(vcls, pattern).map(|(index, vcl)| {
        let fits = |backend: &usize| match &vcl.backends()[*backend].name {
            name if pattern.contains('.') => {
                glob::matches(pattern, &format!("{}.{name}", vcl.name))
            }
            name => glob::matches(pattern, name),
        };
        (index, (0..vcl.backends().len()).filter(fits).collect::<Vec<_>>())
    });
    let mut found: Selection = found.filter(|(_, backends)| !backends.is_empty()).collect();
    found.sort_by_key(|(vcl, _)| vcls.at(*vcl).rank_in_child);
    found
}

pub(super) fn select(call: &mut Call<'_>, pattern: &str) -> Result<Selection, Refusal> {
    let meets_label = searched(&call.state.vcls, pattern).any(|(_, vcl)| vcl.is_label());
    let release = &call.state.release;
    let is_fatal = if pattern.contains('.') {
        release.panics_on_any_label
    } else {
        release.panics_on_active_label
    };
    if meets_label && is_fatal {
        call.misuse("this release's child crashes when a search for backends meets a label");
        return Err(call.panic("Assert error in vdire_start_iter(): a label has no backends"));
    }
    Ok(matching_backends(&call.state.vcls, pattern))
}

pub(super) fn set_health(call: &mut Call<'_>, arguments: &[String]) -> Done {
    let admin = match arguments[1].to_ascii_lowercase().as_str() {
        "auto" => None,
        "healthy" => Some(Health::Healthy),
        "sick" => Some(Health::Sick),
        _ => return Err(Refusal::param(format!("Invalid state {}", arguments[1]))),
    };
    let selection = select(call, &arguments[0])?;
    if selection.is_empty() {
        return Err(Refusal::param("No Backends matches"));
    }
    for (vcl, backends) in selection {
        for backend in backends {
            let condition = &mut call.state.vcls.at_mut(vcl).conditions[backend];
            if std::mem::replace(&mut condition.admin, admin) != admin {
                condition.changed = call.now;
            }
        }
    }
    Ok(())
}
