//! The commands that only `help -d` lists.

use super::{Call, Done, Finding};
use crate::varnish::daemon::vcls::Loaded;
use crate::varnish::format::number::leading_unsigned;
use crate::varnish::wire::Status;

/// For settings that show only in HTTP traffic.
pub(super) fn accept(_: &mut Call<'_>, _: &[String]) -> Done {
    Ok(())
}

pub(super) fn listen_address(call: &mut Call<'_>, _: &[String]) -> Done {
    for line in &call.state.setup.http_addresses {
        call.out.put(format!("{line}\n"));
    }
    Ok(())
}

pub(super) fn panic_master(call: &mut Call<'_>, _: &[String]) -> Done {
    call.state.stop_child();
    call.findings.push(Finding::ManagerDied);
    Ok(())
}

pub(super) fn panic_worker(call: &mut Call<'_>, _: &[String]) -> Done {
    Err(call.panic("Assert error in ccf_panic(): You asked for it"))
}

pub(super) fn xid(call: &mut Call<'_>, arguments: &[String]) -> Done {
    let largest = call.state.release.largest_xid;
    let child = call.child()?;
    // The child reads what number it can, and takes a word without one for 0.
    let mut numbers = arguments.iter().map(|text| leading_unsigned(text)).map(|(value, _)| value);
    if let Some(xid) = numbers.next() {
        // An id too wide for the release loses its high bits.
        child.xid = xid & largest;
        child.xid_chunk = (numbers.next().unwrap_or_default() as u32).max(1);
    }
    let line = format!("XID is {} chunk {}", child.xid, child.xid_chunk);
    call.out.put(line);
    Ok(())
}

pub(super) fn vmods(call: &mut Call<'_>, _: &[String]) -> Done {
    let has_imports = |vcl: &Loaded| vcl.program.as_ref().is_some_and(|it| it.has_imports);
    let is_any_loaded = call.state.vcls.with_discarded().any(has_imports);
    match is_any_loaded {
        true => Err(call.unsupported(Status::UNIMPLEMENTED, "debug.vmod, as no vmod is loaded")),
        false => Ok(()),
    }
}

pub(super) fn symbol_tables(call: &mut Call<'_>, _: &[String]) -> Done {
    let mut programs = call.state.vcls.all().iter().flat_map(|vcl| &vcl.program);
    if programs.any(|program| program.has_imports) {
        return Err(call.unsupported(Status::UNIMPLEMENTED, "vcl.symtab, as no vmod is loaded"));
    }
    for vcl in call.state.vcls.all() {
        let kind = if vcl.is_label() { "Label" } else { "Vcl" };
        let mut text = format!("{kind}: {}\n", vcl.name);
        // Only a VCL's use of a label has a symbol. A label's link to its VCL has none.
        if !vcl.uses.is_empty() {
            text += "  imports from:\n";
        }
        for used in &vcl.uses {
            text += &format!("    {used}\n");
            text.extend((!vcl.is_label()).then(|| label_symbol(used)));
        }
        if !vcl.users.is_empty() {
            text += "  exports to:\n";
        }
        for user in &vcl.users {
            text += &format!("    {user}\n");
            text.extend(vcl.is_label().then(|| label_symbol(&vcl.name)));
        }
        if !vcl.is_label() {
            text += "  symtab:\n    {array}\n      {object}\n        [\"version\"]: {number} <0>\n";
            text.extend(vcl.uses.iter().map(|label| label_symbol(label)));
        }
        call.out.put_lines(text);
        if call.out.is_cut() {
            break;
        }
    }
    Ok(())
}

fn label_symbol(label: &str) -> String {
    let fields = [("dir", "import"), ("type", "$VCL"), ("name", label)];
    let lines = fields.map(|(key, value)| format!("        [\"{key}\"]: {{string}} <{value}>\n"));
    format!("      {{object}}\n{}", lines.concat())
}
