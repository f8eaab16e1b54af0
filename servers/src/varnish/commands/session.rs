//! `auth`, `banner`, `ping` and `quit`.

use super::{Access, Call, Done};
use crate::varnish::daemon::Refusal;
use crate::varnish::daemon::state::{Secret, read_secret};
use crate::varnish::format::{narrow, strerror};
use crate::varnish::profile::Release;
use crate::varnish::wire::Status;

pub(super) fn auth(call: &mut Call<'_>, arguments: &[String]) -> Done {
    // A secret file is read anew at each `auth`, so it can change while the daemon runs.
    let secret = match &call.state.setup.secret {
        Secret::None => {
            call.violation("auth was sent, though the greeting asked for none");
            return Err(Refusal::cant("Secret file not configured\n"));
        }
        Secret::Bytes(secret) => secret.clone(),
        Secret::File(path) => read_secret(path).map_err(|error| {
            Refusal::cant(format!("Cannot open secret file ({})\n", strerror(&error)))
        })?,
    };
    let Access::Challenged(challenge) = *call.access else {
        // A second `auth` closes the connection, even with the right answer.
        call.violation("auth was sent on a connection that is authenticated already");
        return Err(Refusal::new(Status::CLOSE, ""));
    };
    let answer = narrow(&arguments[0]);
    if challenge.accepts(&secret, &answer) {
        *call.access = Access::Granted;
        return banner(call, &[]);
    }
    // The hint is for the journal only: varnishd closes without a word.
    let hint =
        challenge.near_miss(&secret, &answer).map(|it| format!(": {it}")).unwrap_or_default();
    call.violation(format!("the answer to the challenge is wrong{hint}"));
    Err(Refusal::new(Status::CLOSE, ""))
}

pub(super) fn banner(call: &mut Call<'_>, _: &[String]) -> Done {
    let rule = "-".repeat(29);
    let (platform, Release { product, version, .. }) =
        (&call.state.setup.platform, call.state.release);
    call.out.put_lines(format!(
        "{rule}\n{product} CLI 1.0\n{rule}\n{platform}\n{version}\n\n\
         Type 'help' for command list.\nType 'quit' to close CLI session.\n"
    ));
    if call.state.child.is_none() {
        call.out.put("Type 'start' to launch worker process.\n");
    }
    Ok(())
}

pub(super) fn ping(call: &mut Call<'_>, _: &[String]) -> Done {
    if call.is_json {
        call.begin_json(2);
        call.out.put(", \"PONG\"\n");
        return call.end_json();
    }
    call.out.put(format!("PONG {} 1.0", call.now.as_secs()));
    Ok(())
}

pub(super) fn quit(_: &mut Call<'_>, _: &[String]) -> Done {
    Err(Refusal::new(Status::CLOSE, "Closing CLI connection"))
}
