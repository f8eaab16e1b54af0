//! One script on both guests, each new and with the same files.

use std::time::Duration;

use anyhow::{Result, ensure};
use wiredouble::agent::{Agent, Client};
use wiredouble_fuzz::grammar::SCENE;

/// Each name with its kind, mode and owner, and what the files hold. Folders' sizes differ.
const FILES: &str = "cd /tmp/w && find . -print0 | xargs -0 stat -c '%n %F %a %u:%g %h' | sort &&
    find . -type l -print0 | xargs -0r readlink | sort &&
    find . -type f -print0 | xargs -0r sha256sum | sort";

pub(crate) enum Verdict {
    Equal {
        status: i32,
    },
    /// They differ, and the simulated guest's journal has an unsupported entry.
    Unsupported,
    /// They differ, and the journal says that a real guest races here.
    Raced,
    Different(String),
}

/// The status, then standard output, standard error and the files.
fn run(mut client: Client, script: &[u8]) -> Result<(i32, [String; 3])> {
    client.set_timeout(Duration::from_secs(30));
    ensure!(client.exec(SCENE)?.exit_code == 0);
    let shown = |bytes: &[u8]| bytes.escape_ascii().to_string();
    let (status, stdout, stderr) = match client.exec([b"cd /tmp/w; ", script].concat()) {
        Ok(output) => (output.exit_code, shown(&output.stdout), shown(&output.stderr)),
        Err(error) => return Ok((-1, [String::new(), error.to_string(), String::new()])),
    };
    let files = client.exec(FILES).map_or_else(|error| error.to_string(), |it| shown(&it.stdout));
    Ok((status, [stdout, stderr, files]))
}

pub(crate) fn compare(script: &[u8]) -> Result<Verdict> {
    let (native, simulated) = (wiredouble_live::agent::native()?, Agent::start()?);
    let real = run(Client::connect(native.endpoint())?, script)?;
    let ours = run(Client::connect(simulated.endpoint())?, script)?;
    if real == ours {
        return Ok(Verdict::Equal { status: real.0 });
    } else if simulated.journal().unsupported().next().is_some() {
        return Ok(Verdict::Unsupported);
    } else if simulated.journal().assumptions().any(|what| what.contains("they race")) {
        return Ok(Verdict::Raced);
    }
    let mut how = if real.0 == ours.0 {
        String::new()
    } else {
        format!("  status {} / {}\n", real.0, ours.0)
    };
    for ((what, real), ours) in ["stdout", "stderr", "files"].iter().zip(&real.1).zip(&ours.1) {
        let same = real.bytes().zip(ours.bytes()).take_while(|(a, b)| a == b).count();
        let from = same.saturating_sub(30);
        if real != ours {
            how += &format!(
                "  {what} native    {:.150}\n  {what} simulated {:.150}\n",
                &real[from..],
                &ours[from..]
            );
        }
    }
    Ok(Verdict::Different(how))
}
