//! `vcl.load` and `vcl.inline`.

use std::collections::BTreeSet;

use super::{Call, Done, Finding};
use crate::varnish::VclState;
use crate::varnish::daemon::Refusal;
use crate::varnish::daemon::vcls::Loaded;
use crate::varnish::vcl::{self, Environment, Failure, InitFailure, Input, Program, Source};
use crate::varnish::wire::Status;

/// VCLs and labels together.
const MOST_LOADED: usize = 4096;
const MOST_SOURCE_BYTES: usize = 256 << 20;

/// Values of the parameter `max_vcl_handling`. With 0, `max_vcl` is ignored.
const WARN_OF_TOO_MANY: u8 = 1;
const REFUSE_TOO_MANY: u8 = 2;

const SEE_MAX_VCL: &str = "(See max_vcl and max_vcl_handling parameters)";

pub(super) fn from_text(call: &mut Call<'_>, arguments: &[String]) -> Done {
    let source = Source { name: "<vcl.inline>".into(), text: arguments[1].clone() };
    load(call, &arguments[0], Input::Text(source), arguments.get(2).map_or("auto", String::as_str))
}

pub(super) fn from_file(call: &mut Call<'_>, arguments: &[String]) -> Done {
    load(
        call,
        &arguments[0],
        Input::File(&arguments[1]),
        arguments.get(2).map_or("auto", String::as_str),
    )
}

pub(super) fn parse_state(word: &str) -> Result<VclState, Refusal> {
    ([VclState::Auto, VclState::Cold, VclState::Warm]
        .into_iter()
        .find(|state| state.name() == word))
    .ok_or_else(|| Refusal::param("State must be one of auto, cold or warm."))
}

pub(super) fn check_name(call: &mut Call<'_>, name: &str) -> Done {
    if name.is_empty() {
        return Err(call.unsupported(Status::PARAM, "an empty name, on which varnishd aborts"));
    }
    let fits = |&(at, c): &(usize, char)| {
        c.is_ascii_alphabetic() || at > 0 && (c.is_ascii_digit() || c == '-' || c == '_')
    };
    let shown = match name.char_indices().find(|character| !fits(character)) {
        None => return Ok(()),
        Some((_, bad)) if bad.is_ascii_graphic() => format!("'{bad}'"),
        Some((_, bad)) => format!("0x{:02x}", u32::from(bad)),
    };
    Err(Refusal::param(format!("Illegal character in VCL name ({shown})")))
}

pub(super) fn add(call: &mut Call<'_>, vcl: Loaded) -> Done {
    let loaded = call.state.vcls.all();
    if loaded.len() == MOST_LOADED {
        return Err(call.unsupported(Status::CANT, &format!("over {MOST_LOADED} VCLs and labels")));
    }
    if loaded.iter().chain([&vcl]).map(Loaded::size).sum::<usize>() > MOST_SOURCE_BYTES {
        return Err(
            call.unsupported(Status::CANT, &format!("over {MOST_SOURCE_BYTES} bytes of VCL"))
        );
    }
    call.state.vcls.add(vcl);
    Ok(())
}

pub(crate) fn load(call: &mut Call<'_>, name: &str, input: Input<'_>, state: &str) -> Done {
    check_name(call, name)?;
    if call.state.vcls.get(name).is_some() {
        return Err(Refusal::param(format!("Already a VCL named {name}")));
    }
    let count = call.state.vcls.all().iter().filter(|vcl| !vcl.is_label()).count();
    let is_too_many = count as f64 >= call.state.params.number("max_vcl");
    let handling = if is_too_many { call.state.params.number("max_vcl_handling") as u8 } else { 0 };
    if handling == REFUSE_TOO_MANY {
        return Err(Refusal::cant(format!(
            "Too many ({count}) VCLs already loaded\n{SEE_MAX_VCL}"
        )));
    }
    let state = parse_state(state)?;
    check_labels(call)?;
    let mut program = compile(call, input)?;
    if let Some(error) = &program.c_error {
        return Err(Refusal::param(format!(
            "Message from C-compiler:\n{error}Running C-compiler failed, exited with 1\n\
             VCL compilation failed"
        )));
    }
    call.state.assumptions.append(&mut program.assumptions);
    if let (Some(InitFailure::Crash(why)), Some(_)) = (&program.init_failure, &call.state.child) {
        call.misuse(format!("{why}, which crashes the child"));
        return Err(call.panic(why));
    }
    let labels = program.labels.clone();
    let vcl = Loaded::new(name, state, Some(program), call.now);
    if handling == WARN_OF_TOO_MANY {
        let advice = "Remember to vcl.discard the old/unused VCLs.";
        call.out.put_lines(format!("{} VCLs loaded\n{advice}\n{SEE_MAX_VCL}", count + 1));
    }
    if call.state.child.is_none() {
        call.out.put("VCL compiled.\n");
    }
    // Only the child runs `vcl_init`. Without one the VCL loads, and the next `start` fails.
    if let Some(refusal) = call.state.childs_refusal(&vcl).filter(|_| call.state.child.is_some()) {
        return Err(refusal);
    }
    add(call, vcl)?;
    call.state.vcls.link(name, labels);
    super::vcl_change::plan_cooling(call)
}

/// The compiler ignores case, and aborts if a label is named `default` or like another label.
fn check_labels(call: &mut Call<'_>) -> Done {
    let mut taken = BTreeSet::from(["default".to_owned()]);
    let mut labels = call.state.vcls.all().iter().filter(|vcl| vcl.is_label());
    let Some(label) = labels.find(|label| !taken.insert(label.name.to_ascii_lowercase())) else {
        return Ok(());
    };
    let why = format!("the label '{}' clashes with another name, so no VCL compiles", label.name);
    call.misuse(&why);
    Err(Refusal::param(format!(
        "Message from VCC-compiler:\nAssert error in VCC_MkSym(), {why}\n\
         Running VCC-compiler failed, signal 6\nVCL compilation failed"
    )))
}

fn compile(call: &mut Call<'_>, input: Input<'_>) -> Result<Program, Refusal> {
    let state = &mut *call.state;
    let labels = state.vcls.all().iter().filter(|vcl| vcl.is_label());
    let environment = Environment {
        release: state.release,
        params: &state.params,
        files: &state.setup.files,
        hosts: &state.setup.hosts,
        labels: labels.map(|label| label.name.as_str()).collect(),
        storages: state.setup.storages.iter().map(|(name, _)| name.as_str()).collect(),
        vmods: &state.setup.vmods,
        interfaces: &state.setup.interfaces,
        world: &state.setup.world,
    };
    let compiled = match state.next_compile_failure.take() {
        Some(message) => Err(Failure::from(message)),
        None => vcl::compile(&environment, input),
    };
    let message =
        compiled.as_ref().map_or_else(|failure| &failure.text, |program| &program.warnings);
    if !message.is_empty() {
        let end = if message.ends_with('\n') { "" } else { "\n" };
        call.out.put(format!("Message from VCC-compiler:\n{message}{end}"));
    }
    compiled.map_err(|failure| {
        if let Some(limit) = failure.limit {
            call.findings.push(Finding::Unsupported(limit));
        }
        Refusal::param("Running VCC-compiler failed, exited with 2\nVCL compilation failed")
    })
}
