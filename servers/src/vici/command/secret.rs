//! Private keys, tokens and shared secrets.

use super::{Call, Outcome, done};
use crate::vici::config::Item;
use crate::vici::model::Daemon;
use crate::vici::pki::{KeyError, KeyId, PublicKey};
use crate::vici::request::Refusal;
use crate::vici::state::{Secret, SecretDigest, SecretKey, SecretKind};
use crate::vici::value::{Flaw, Identity, lenient_hex};
use crate::vici::wire::Message;

/// How much of an owner's identity charon reads.
const OWNER_LENGTH: usize = 255;

const SECRET_KINDS: &[(&str, (SecretKind, &str))] = &[
    ("ike", (SecretKind::Ike, "IKE")),
    ("eap", (SecretKind::Eap, "EAP")),
    ("xauth", (SecretKind::Eap, "EAP")),
    ("ntlm", (SecretKind::Ntlm, "NTLM")),
    ("ppk", (SecretKind::Ppk, "PPK")),
];

pub(super) fn load_key(daemon: &mut Daemon, call: &Call) -> Outcome {
    let text = call.text("type").ok_or("key type missing")?;
    let kind = call.value("type").and_then(|value| value.one_of(call.release.key_types));
    let kind = kind.ok_or_else(|| format!("invalid key type: {text}"))?;
    let data = call.data().ok_or("key data missing")?;
    let failed = || Refusal::from(format!("parsing {kind} private key failed"));
    let key = match PublicKey::of_private_key(data) {
        Ok(key)
            if [key.algorithm, "ANY"].contains(&kind)
                || key.passes_for_any_type(data) && !matches!(kind, "DSA" | "BLISS") =>
        {
            key
        }
        Err(KeyError::Unsupported(what)) => return Err(failed().because_unsupported(what)),
        _ => return Err(failed()),
    };
    let (id, bytes) = (key.id, key.info.len());
    daemon.state.credentials.keys.push(id, key, bytes)?;
    daemon.note(format_args!("loaded {kind} private key"));
    Ok(Some(Message::success().value("id", hex::encode(id))))
}

pub(super) fn unload_key(daemon: &mut Daemon, call: &Call) -> Outcome {
    let id = lenient_hex(call.text("id").ok_or("key id missing")?);
    // charon logs this before it knows whether there is such a key.
    daemon.note(format_args!("unloaded private key with id {}", hex::encode(&id)));
    let keys = &mut daemon.state.credentials.keys;
    let own = KeyId::try_from(&id[..]).ok().filter(|id| keys.get(id).is_some());
    let found = own.or_else(|| keys.values().find(|key| key.has_id(&id)).map(|key| key.id));
    keys.remove(&found.ok_or("key not found")?);
    done()
}

pub(super) fn key_ids(daemon: &mut Daemon, _: &Call) -> Outcome {
    let ids = daemon.state.credentials.keys.values().rev().map(|key| hex::encode(key.id));
    Ok(Some(Message::new().list("keys", ids)))
}

pub(super) fn load_token(_: &mut Daemon, call: &Call) -> Outcome {
    call.text("handle").ok_or("keyid missing")?;
    Err(Refusal::from("loading private key from token failed")
        .because_unsupported("a key on a token"))
}

fn owners(call: &Call) -> Result<Vec<Identity>, Refusal> {
    const BAD: &str = "parsing shared key owners failed";
    let (mut reader, mut owners) = (call.reader(), Vec::new());
    while let Some(item) = reader.next_option().map_err(|_| BAD)? {
        if let Item::Listed("owners", value) = item {
            let text = value.text_within(OWNER_LENGTH).ok_or(BAD)?;
            owners.push(Identity::parse_pattern(text, call.release).map_err(
                |flaw| match flaw {
                    Flaw::Invalid => BAD.into(),
                    Flaw::Unsupported => Refusal::of_regex(text),
                },
            )?);
        }
    }
    // A secret without owners is anyone's.
    if owners.is_empty() {
        owners.push(Identity::default());
    }
    Ok(owners)
}

pub(super) fn load_shared(daemon: &mut Daemon, call: &Call) -> Outcome {
    let text = call.text("type").ok_or("shared key type missing")?;
    let kind = call.value("type").and_then(|value| value.look_up(SECRET_KINDS));
    let (kind, name) = kind.ok_or_else(|| format!("invalid shared key type: {text}"))?;
    let digest = SecretDigest::of(call.data().ok_or("shared key data missing")?);
    let owners = owners(call)?;
    let shown: Vec<_> = owners.iter().map(|owner| format!("'{owner}'")).collect();
    let (shown, id) = (shown.join(", "), call.text("id"));
    let bytes = shown.len() + id.map_or(0, str::len);
    daemon
        .state
        .credentials
        .add_secret(Secret { digest, id: id.map(Into::into), kind, owners }, bytes)?;
    let id = id.map(|id| format!(" with id '{id}'")).unwrap_or_default();
    daemon.note(format_args!("loaded {name} shared key{id} for: {shown}"));
    done()
}

pub(super) fn unload_shared(daemon: &mut Daemon, call: &Call) -> Outcome {
    let id = call.text("id").ok_or("unique identifier missing")?;
    daemon.note(format_args!("unloaded shared key with id '{id}'"));
    // Unlike `unload-key`, it succeeds for an id that is not loaded.
    daemon.state.credentials.remove_secret(&SecretKey::Id(id.into()));
    done()
}

pub(super) fn shared_ids(daemon: &mut Daemon, _: &Call) -> Outcome {
    Ok(Some(Message::new().list("keys", daemon.state.credentials.secret_ids())))
}

pub(super) fn clear(daemon: &mut Daemon, _: &Call) -> Outcome {
    daemon.state.credentials.clear();
    done()
}
