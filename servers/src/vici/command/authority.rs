//! Certification authorities.

use std::sync::Arc;

use super::{Call, Outcome, done, listed};
use crate::vici::config::{Item, Reader, Rejection, valid};
use crate::vici::model::Daemon;
use crate::vici::pki::{Certificate, CertificateType};
use crate::vici::request::Refusal;
use crate::vici::state::Authority;
use crate::vici::value::Value;
use crate::vici::wire::Message;

#[derive(Default)]
struct Draft<'a> {
    certificate: Option<Certificate>,
    file: Option<&'a str>,
    crl_uris: Vec<String>,
    ocsp_uris: Vec<String>,
    uri_base: Option<String>,
}

impl<'a> Draft<'a> {
    fn option(&mut self, key: &str, value: Value<'a>) -> Result<(), Rejection> {
        match key {
            "cacert" => {
                let certificate = Certificate::parse(CertificateType::X509, value.bytes);
                match certificate.filter(|one| one.flags.is_ca()) {
                    None if value.release.checks_authorities => return Err(Rejection::Invalid),
                    // Older releases pass over a value that is no CA certificate.
                    None => {}
                    certificate => self.certificate = certificate,
                }
            }
            "file" => self.file = Some(valid(value.text())?),
            "cert_uri_base" => self.uri_base = Some(valid(value.text())?.into()),
            "handle" | "module" => {
                valid(value.text())?;
            }
            "slot" => {
                valid(value.count32())?;
            }
            _ => return Err(Rejection::Unknown),
        }
        Ok(())
    }

    fn item(&mut self, list: &str, value: Value) -> Result<(), Rejection> {
        let uris = match list {
            "crl_uris" => &mut self.crl_uris,
            "ocsp_uris" => &mut self.ocsp_uris,
            _ => return Err(Rejection::Unknown),
        };
        uris.push(valid(value.text())?.into());
        Ok(())
    }
}

fn read(reader: &mut Reader, name: &str) -> Result<Authority, Refusal> {
    let mut draft = Draft::default();
    while let Some(item) = reader.next_option()? {
        let (key, outcome) = match item {
            Item::Value(key, value) => (key, draft.option(key, value)),
            Item::Listed(key, value) => (key, draft.item(key, value)),
            Item::Section(_) => continue,
        };
        outcome.map_err(|rejection| rejection.of(key, "authority"))?;
    }
    let Draft { certificate, file, crl_uris, ocsp_uris, uri_base } = draft;
    let certificate = certificate.or_else(|| reader.certificate_in(file?));
    let certificate =
        Arc::new(certificate.ok_or_else(|| format!("CA certificate missing: {name}"))?);
    Ok(Authority { name: name.into(), certificate, crl_uris, ocsp_uris, uri_base })
}

pub(super) fn load(daemon: &mut Daemon, call: &Call) -> Outcome {
    let mut reader = call.reader();
    while let Some(name) = reader.next_section()? {
        let before = reader.bytes_left();
        let authority = read(&mut reader, name)?;
        daemon.state.credentials.add_authority(authority, before - reader.bytes_left())?;
    }
    done()
}

pub(super) fn unload(daemon: &mut Daemon, call: &Call) -> Outcome {
    let name = call.text("name").ok_or("unload: missing authority name")?;
    if !daemon.state.credentials.remove_authority(name) {
        return Err(format!("unload: authority '{name}' not found").into());
    }
    daemon.state.credentials.flush_cache();
    done()
}

pub(super) fn names(daemon: &mut Daemon, _: &Call) -> Outcome {
    let all = daemon.state.credentials.authorities.values();
    Ok(Some(Message::new().list("authorities", all.map(|one| &one.name))))
}

fn describe(authority: &Authority) -> Message {
    let content = Message::new()
        .show("cacert", &authority.certificate.subject)
        .list("crl_uris", &authority.crl_uris)
        .list("ocsp_uris", &authority.ocsp_uris)
        .show_some("cert_uri_base", authority.uri_base.as_ref());
    Message::new().section(&authority.name, content)
}

pub(super) fn list(daemon: &mut Daemon, call: &Call) -> Outcome {
    let all = daemon.state.credentials.authorities.named_or_all(call.text("name"));
    let all: Vec<_> = all.map(describe).collect();
    for one in all {
        daemon.emit_to(call.client, "list-authority", one);
    }
    listed()
}
