//! The 36 commands, a file for each family.

mod authority;
mod certificate;
mod connection;
mod control;
mod lexicon;
mod policy;
mod pool;
mod secret;
mod status;

pub(super) use self::lexicon::LEXICON;
use super::Request;
use super::config::Reader;
use super::model::Daemon;
use super::profile::Release;
use super::request::Refusal;
use super::value::Value;
use super::wire::{Entry, Message, Packet};
use crate::model::ConnectionId;
use crate::text::Quoted;

/// A command's response, or `None` if it answers by itself.
type Outcome = Result<Option<Message>, Refusal>;

fn done() -> Outcome {
    Ok(Some(Message::success()))
}

fn listed() -> Outcome {
    Ok(Some(Message::new()))
}

/// The name, the handler, the event that it streams, and its keys. In the keys, `#` marks a
/// number, `?` a truth value, `[` a list, and `{` alone stands for sections of any name.
type Command = (&'static str, fn(&mut Daemon, &Call) -> Outcome, &'static str, &'static str);

const COMMANDS: [Command; 36] = [
    ("version", status::version, "", ""),
    ("stats", status::stats, "", ""),
    ("reload-settings", status::reload_settings, "", ""),
    ("get-algorithms", status::algorithms, "", ""),
    ("get-counters", status::counters, "", "name all?"),
    ("reset-counters", status::reset_counters, "", "name all?"),
    ("initiate", control::initiate, "", "child ike timeout# init-limits? loglevel#"),
    ("terminate", control::terminate, "", "child ike child-id# ike-id# force? timeout# loglevel#"),
    ("rekey", control::rekey, "", "child ike child-id# ike-id# reauth?"),
    ("redirect", control::redirect, "", "ike ike-id# peer-ip peer-id gateway"),
    ("list-sas", control::list, "list-sa", "noblock? ike ike-id# child child-id#"),
    ("install", policy::install, "", "child ike"),
    ("uninstall", policy::uninstall, "", "child ike"),
    ("list-policies", policy::list, "list-policy", "drop pass trap child ike"),
    ("load-conn", connection::load, "", "{"),
    ("unload-conn", connection::unload, "", "name"),
    ("get-conns", connection::names, "", ""),
    ("list-conns", connection::list, "list-conn", "ike"),
    ("load-cert", certificate::load, "", "type flag data"),
    ("list-certs", certificate::list, "list-cert", "type flag subject"),
    ("flush-certs", certificate::flush, "", "type"),
    ("load-key", secret::load_key, "", "type data"),
    ("unload-key", secret::unload_key, "", "id"),
    ("get-keys", secret::key_ids, "", ""),
    ("load-token", secret::load_token, "", "handle slot# module pin"),
    ("load-shared", secret::load_shared, "", "id type data owners["),
    ("unload-shared", secret::unload_shared, "", "id"),
    ("get-shared", secret::shared_ids, "", ""),
    ("clear-creds", secret::clear, "", ""),
    ("load-authority", authority::load, "", "{"),
    ("unload-authority", authority::unload, "", "name"),
    ("get-authorities", authority::names, "", ""),
    ("list-authorities", authority::list, "list-authority", "name"),
    ("load-pool", pool::load, "", "{"),
    ("unload-pool", pool::unload, "", "name"),
    ("get-pools", pool::list, "", "leases? name"),
];

/// A request's arguments. As in charon, the first of a name counts, and an invalid one is absent.
struct Call<'a> {
    client: ConnectionId,
    request: &'a Request,
    release: &'static Release,
    sees_files: bool,
}

impl<'a> Call<'a> {
    fn value(&self, key: &str) -> Option<Value<'a>> {
        self.request.message().get(key).map(|bytes| Value { bytes, release: self.release })
    }

    fn text(&self, key: &str) -> Option<&'a str> {
        self.value(key)?.text()
    }

    fn data(&self) -> Option<&'a [u8]> {
        self.request.message().get("data").filter(|data| !data.is_empty())
    }

    fn number(&self, key: &str) -> Option<i32> {
        self.value(key)?.argument()
    }

    fn is_set(&self, key: &str) -> bool {
        self.value(key).and_then(Value::boolean).unwrap_or(false)
    }

    fn reader(&self) -> Reader<'a> {
        Reader::new(self.request, self.release).seeing_files(self.sees_files)
    }

    /// The first thing in the request that charon would silently pass over.
    fn ignored_part(&self, keys: &str) -> Option<String> {
        let mut seen = Vec::new();
        self.request.message().entries().find_map(|(name, entry)| {
            let marked = keys.split(' ').filter(|key| !key.is_empty());
            let mark = marked
                .filter_map(|key| key.strip_prefix(name))
                .find(|mark| matches!(*mark, "" | "#" | "?" | "["));
            let value = |bytes| Value { bytes, release: self.release };
            let why = match (mark, entry) {
                (_, Entry::Section(_)) if keys == "{" => return None,
                (None, _) => "it takes no such argument",
                _ if seen.contains(&name) => "it is repeated",
                (Some("#"), Entry::Value(it)) if value(it).argument().is_none() => {
                    "it is no number"
                }
                (Some("?"), Entry::Value(it)) if value(it).boolean().is_none() => {
                    "it is neither yes nor no"
                }
                (Some(""), Entry::Value(it)) if name != "data" && value(it).text().is_none() => {
                    "it is not printable"
                }
                (Some("["), Entry::List(_)) | (Some("" | "#" | "?"), Entry::Value(_)) => {
                    seen.push(name);
                    return None;
                }
                (Some("["), _) => "it must be a list",
                _ => "it must be a single value",
            };
            Some(format!("ignores {}: {why}", Quoted(name.as_bytes())))
        })
    }
}

impl Daemon<'_> {
    pub(super) fn run_command(&mut self, client: ConnectionId, request: &Request) {
        let name = request.packet().name().unwrap_or_default();
        let Some(&(name, run, event, keys)) = COMMANDS.iter().find(|(known, ..)| *known == name)
        else {
            self.misuse(client, format!("there is no command {}", Quoted(name.as_bytes())));
            return self.send(client, Packet::CmdUnknown);
        };
        let call = Call {
            client,
            request,
            release: self.state.release,
            sees_files: self.state.sees_files,
        };
        // charon runs the command in spite of any of these mistakes. Only the journal tells.
        let malformed = request.fault().map(|fault| format!("is malformed: {fault}"));
        let is_deaf = !event.is_empty() && self.state.registrations.count(event, client) == 0;
        let deaf = is_deaf.then(|| format!("lists nothing without a registration for {event}"));
        let mut mistake = malformed.or_else(|| call.ignored_part(keys)).or(deaf);
        let response = run(self, &call).unwrap_or_else(|refusal| {
            let unread = call.release.unmodelled_credential(name, request.message());
            match refusal.unsupported.as_ref().or(unread.as_ref()) {
                Some(what) => self.unsupported(client, format!("{name}: {what}")),
                None if refusal.blames_request() => {
                    mistake.get_or_insert(format!("is refused: {}", refusal.errmsg));
                }
                None => {}
            }
            Some(Message::failure(refusal.errmsg))
        });
        if let Some(mistake) = mistake {
            let note = if request.fault().is_some() { Self::violation } else { Self::misuse };
            note(self, client, format!("{name} {mistake}"));
        }
        if let Some(response) = response {
            self.send(client, response.into());
        }
    }
}
