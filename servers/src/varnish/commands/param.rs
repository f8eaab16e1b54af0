//! `param.show`, `param.set` and `param.reset`.

use super::{Call, Done};
use crate::varnish::daemon::Refusal;
use crate::varnish::format::json;
use crate::varnish::params::{Kind, Params, Spec};
use crate::varnish::wire::Status;

const NAME_WIDTH: usize = 30;
const INDENT: &str = "        ";

/// Each flag in the order shown, with our note on it.
const FLAGS: [(&str, &str); 8] = [
    ("obj_sticky", "Objects that exist keep the value they were made with."),
    ("delayed_effect", "A change takes a while to show."),
    ("experimental", "This parameter is experimental."),
    ("must_reload", "A change counts for VCL that is loaded after it."),
    ("must_restart", "A change counts from the next start of the child."),
    ("wizard", "This parameter is meant for developers."),
    ("protected", "This parameter is protected."),
    ("build_options", "The default depends on the build."),
];

/// With no value it resets.
pub(super) fn set(call: &mut Call<'_>, arguments: &[String]) -> Done {
    let spec = call.state.params.spec(&arguments[0])?;
    let value = arguments.get(1).map(String::as_str);
    let storages = &call.state.setup.storages;
    let is_storage = |name: &str| storages.iter().any(|(known, _)| known == name);
    call.out.put(call.state.params.set(spec, value, is_storage)?);
    call.out.set_limit(call.state.params.cli_limit());
    let drops_unit =
        matches!(spec.kind, Kind::Seconds { .. }) && !call.state.release.seconds_take_units;
    if drops_unit
        && value
            .is_some_and(|text| text.ends_with(['m', 'h', 'd', 'w', 'y']) || text.ends_with("ms"))
    {
        call.misuse(format!("this release ignores the unit and reads {} in seconds", spec.name));
    }
    if spec.flags.contains("must_restart") && call.state.child.is_some() {
        call.out.put("\nChange will take effect when child is restarted");
    } else if spec.flags.contains("must_reload") {
        call.out.put("\nChange will take effect when VCL script is reloaded");
    }
    if call.is_json {
        // The JSON reply echoes the request without the value.
        call.words = call.words.iter().take(3).cloned().collect();
        return show_as_json(call, &[call.state.params.resolved(spec)]);
    }
    Ok(())
}

pub(super) fn show(call: &mut Call<'_>, arguments: &[String]) -> Done {
    let (mut is_long, mut changed_only, mut wanted) = (false, false, None);
    for argument in arguments {
        match argument.as_str() {
            "-l" if call.is_json => {
                return Err(Refusal::param("-l not permitted with param.show -j"));
            }
            "-l" => is_long = true,
            "changed" => changed_only = true,
            "-j" if call.is_json => {}
            _ if wanted.is_some() => {
                return Err(Refusal::new(Status::TOO_MANY, "Too many parameters"));
            }
            name => wanted = Some(name),
        }
    }
    let params = &call.state.params;
    let mut specs: Vec<_> = match wanted {
        Some(name) => vec![params.resolved(params.spec(name)?)],
        // An alias is shown only when it is asked for by name.
        None => params.specs().iter().filter(|spec| spec.kind != Kind::Alias).collect(),
    };
    specs.retain(|spec| !changed_only || !is_default(params, spec));
    if call.is_json {
        return show_as_json(call, &specs);
    }
    for spec in specs {
        if is_long || wanted.is_some() {
            call.out.put_lines(long_form(params, spec));
        } else {
            // Piece by piece as varnishd writes them, since that decides where `cli_limit` cuts.
            call.out.put(format!("{:NAME_WIDTH$}", spec.name));
            for piece in value_pieces(params, spec) {
                call.out.put(piece);
            }
            call.out.put("\n");
        }
    }
    Ok(())
}

fn is_default(params: &Params, spec: &'static Spec) -> bool {
    spec.kind == Kind::Absent || params.value(spec).shown == spec.default
}

fn value_pieces(params: &Params, spec: &'static Spec) -> Vec<String> {
    if spec.kind == Kind::Absent {
        return vec!["-".into()];
    }
    let unit = (!spec.unit.is_empty()).then(|| format!(" [{}]", spec.unit));
    let mark = is_default(params, spec).then(|| " (default)".into());
    [Some(params.value(spec).shown), unit, mark].into_iter().flatten().collect()
}

fn flags<'a>(
    params: &'a Params,
    spec: &'a Spec,
) -> impl Iterator<Item = (&'static str, &'static str)> + 'a {
    let holds =
        |flag| spec.flags.contains(flag) || flag == "protected" && params.is_protected(spec);
    FLAGS.into_iter().filter(move |(flag, _)| holds(*flag))
}

fn long_form(params: &Params, spec: &'static Spec) -> String {
    let mut text = format!("{}\n", spec.name);
    let mut line = |label: &str, value: &str| text += &format!("{INDENT}{label}{value}\n");
    match spec.kind {
        Kind::Absent => line("Not available", ""),
        _ => line("Value is: ", &value_pieces(params, spec).concat()),
    }
    if spec.kind == Kind::Alias {
        line("Alias of: ", spec.default);
    } else if !is_default(params, spec) {
        line("Default is: ", spec.default);
    }
    for (label, bound) in ["Minimum is: ", "Maximum is: "].into_iter().zip(params.range(spec)) {
        if !bound.text.is_empty() {
            line(label, &bound.text);
        }
    }
    let notes: String =
        flags(params, spec).map(|(_, note)| format!("{INDENT}NB: {note}\n\n")).collect();
    format!("{text}\n{INDENT}{}\n\n{notes}", spec.description)
}

fn show_as_json(call: &mut Call<'_>, specs: &[&'static Spec]) -> Done {
    call.begin_json(2);
    // varnishd writes this comma even when nothing follows it, which is not valid JSON.
    if specs.is_empty() {
        call.out.put(",\n");
    }
    for spec in specs {
        let fields = json_fields(&call.state.params, spec).into_iter();
        let fields: Vec<_> = fields.map(|(key, value)| format!("    \"{key}\": {value}")).collect();
        call.out.put_lines(format!(",\n  {{\n{}\n  }}", fields.join(",\n")));
    }
    call.end_json()
}

fn json_fields(params: &Params, spec: &'static Spec) -> Vec<(&'static str, String)> {
    let is_alias = spec.kind == Kind::Alias;
    let mut fields = vec![("name", json(spec.name))];
    if is_alias {
        fields.push(("alias", json(spec.default)));
    }
    fields.push(("implemented", (spec.kind != Kind::Absent).to_string()));
    if spec.kind == Kind::Absent {
        return fields;
    }
    fields.push(("value", params.value(spec).json));
    let [least, most] = params.range(spec);
    let texts = [
        ("units", spec.unit),
        ("default", if is_alias { "" } else { spec.default }),
        ("minimum", &least.text),
        ("maximum", &most.text),
        ("description", spec.description),
    ];
    let given = texts.into_iter().filter(|(_, text)| !text.is_empty());
    fields.extend(given.map(|(key, text)| (key, json(text))));
    let flags: Vec<_> =
        flags(params, spec).map(|(flag, _)| format!("\n      \"{flag}\"")).collect();
    let closing = if flags.is_empty() { "" } else { "\n    " };
    fields.push(("flags", format!("[{}{closing}]", flags.join(","))));
    fields
}
