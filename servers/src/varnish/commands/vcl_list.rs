//! `vcl.list`, `vcl.deps` and `vcl.show`.

use super::{Call, Done};
use crate::varnish::daemon::Refusal;
use crate::varnish::daemon::state::State;
use crate::varnish::daemon::vcls::Loaded;
use crate::varnish::format::table;

fn columns(state: &State, vcl: &Loaded) -> [(&'static str, &'static str); 3] {
    let status = match (state.vcls.serves(vcl), vcl.is_discarded) {
        (true, _) => "active",
        (_, true) => "discarded",
        _ => "available",
    };
    [("status", status), ("state", vcl.state.name()), ("temperature", vcl.temperature())]
}

/// While the child runs it answers `vcl.list`, in its own order. The manager goes by age.
fn in_listed_order(state: &State) -> Vec<&Loaded> {
    let mut all: Vec<_> = state.vcls.with_discarded().collect();
    all.sort_by_key(|vcl| state.child.as_ref().map(|_| vcl.rank_in_child));
    all
}

pub(super) fn list(call: &mut Call<'_>, _: &[String]) -> Done {
    if call.is_json {
        return list_as_json(call);
    }
    let state = &*call.state;
    let most = state.vcls.with_discarded().map(|vcl| vcl.holds.len()).max().unwrap_or_default();
    let width = state.release.busy_width.max(most.to_string().len());
    let mut text = String::new();
    for vcl in in_listed_order(state) {
        let columns = columns(state, vcl).map(|(_, value)| value).join("\t");
        let busy = if state.child.is_some() { vcl.holds.len().to_string() } else { "-".into() };
        let relation = match (vcl.target(), state.vcls.count_users(vcl)) {
            (None, 0) => String::new(),
            (None, 1) => "\t<-\t(1 label)".into(),
            (None, labels) => format!("\t<-\t({labels} labels)"),
            (Some(target), 0) => format!("\t->\t{target}"),
            (Some(target), 1) => format!("\t->\t{target} (1 return(vcl))"),
            (Some(target), users) => format!("\t->\t{target} ({users} return(vcl)'s)"),
        };
        text += &format!("{columns}\t{busy:>width$}\t{}{relation}\n", vcl.name);
    }
    table::write(state.release, &text, &mut call.out);
    Ok(())
}

fn list_as_json(call: &mut Call<'_>) -> Done {
    call.begin_json(2);
    let (state, out) = (&*call.state, &mut call.out);
    for vcl in in_listed_order(state) {
        out.put_lines(",\n  {\n");
        for (key, value) in columns(state, vcl) {
            out.put(format!("    \"{key}\": \"{value}\",\n"));
        }
        if state.child.is_some() {
            out.put(format!("    \"busy\": {},\n", vcl.holds.len()));
        }
        out.put(format!("    \"name\": \"{}\"", vcl.name));
        let users = state.vcls.count_users(vcl);
        if let Some(target) = vcl.target() {
            out.put_lines(format!(",\n    \"label\": {{\n      \"name\": \"{target}\""));
            if users > 0 {
                out.put(format!(",\n\"refs\": {users}"));
            }
            // The child and the manager indent this brace differently.
            out.put_lines(if state.child.is_some() { "\n      }" } else { "\n    }" });
        } else if users > 0 {
            out.put_lines(format!(",\n    \"labels\": {users}"));
        }
        out.put("\n}");
    }
    call.end_json()
}

pub(super) fn dependencies(call: &mut Call<'_>, _: &[String]) -> Done {
    if call.is_json {
        call.begin_json(1);
        for Loaded { name, uses, .. } in call.state.vcls.all() {
            let names: Vec<_> = uses.iter().map(|used| format!("\n      \"{used}\"")).collect();
            let list = names.join(",") + if names.is_empty() { "" } else { "\n    " };
            call.out.put_lines(format!(
                ",\n  {{\n    \"name\": \"{name}\",\n    \"deps\": [{list}]\n  }}"
            ));
        }
        return call.end_json();
    }
    let mut text = String::new();
    for Loaded { name, uses, .. } in call.state.vcls.all() {
        if uses.is_empty() {
            text += &format!("{name}\n");
        }
        text.extend(uses.iter().map(|used| format!("{name}\t{used}\n")));
    }
    table::write(call.state.release, &text, &mut call.out);
    Ok(())
}

pub(super) fn show(call: &mut Call<'_>, arguments: &[String]) -> Done {
    let is_verbose = arguments.first().is_some_and(|flag| flag == "-v");
    let name = match &arguments[usize::from(is_verbose)..] {
        [] => call.state.vcls.active.as_deref().unwrap_or_default(),
        [name] => name,
        [_, extra, ..] => return Err(Refusal::param(format!("Too many parameters: '{extra}'"))),
    };
    let program = call.state.vcls.program(name);
    let program = program.ok_or_else(|| Refusal::param(format!("No VCL named '{name}'")))?;
    if !is_verbose {
        call.out.put(&program.sources[0].text);
        return Ok(());
    }
    for (index, source) in program.sources.iter().enumerate() {
        call.out.put(format!(
            "// VCL.SHOW {index} {} {}\n",
            // The length in bytes, as the text has one `char` for each.
            source.text.chars().count(),
            source.name
        ));
        call.out.put(format!("{}\n", source.text));
    }
    Ok(())
}
