//! `backend` and `probe` declarations.

use std::net::IpAddr;
use std::os::unix::fs::FileTypeExt;
use std::time::Duration;

use super::address::Purpose;
use super::language::Type;
use super::lexer::{self, Kind};
use super::parser::Parser;
use super::{Backend, BackendKind, Files, Parsed, Probe, address};

const BACKEND_FIELDS: &[&str] = &[
    "host",
    "port",
    "path",
    "host_header",
    "connect_timeout",
    "first_byte_timeout",
    "between_bytes_timeout",
    "probe",
    "max_connections",
    "proxy_header",
    "preamble",
];

const PROBE_FIELDS: &[&str] = &[
    "url",
    "request",
    "expected_response",
    "timeout",
    "interval",
    "window",
    "threshold",
    "initial",
];

const LONGEST_WINDOW: u32 = 64;
const LONGEST_SOCKET_PATH: usize = 107;

/// The fields read so far, each with the token of its name.
#[derive(Default)]
struct Fields<'a>(Vec<(&'a str, usize)>);

impl Fields<'_> {
    fn name(&self, field: &str) -> Option<usize> {
        self.0.iter().find(|(name, _)| *name == field).map(|(_, place)| *place)
    }

    /// The first token after `=`.
    fn value(&self, field: &str) -> Option<usize> {
        self.name(field).map(|place| place + 2)
    }
}

impl<'a> Parser<'a> {
    /// Reads `.name =`. Of the two `rivals` only one may be given.
    fn read_field(
        &mut self,
        fields: &mut Fields<'a>,
        known: [&[&str]; 2],
        rivals: (&str, [&str; 2]),
    ) -> Parsed<&'a str> {
        self.expect(".")?;
        let place = self.at;
        let name = self.take(Kind::Name)?;
        self.expect("=")?;
        if !known.iter().any(|names| names.contains(&name)) {
            return self.fail_at(place, format!("Unknown field: '{name}' at\n"));
        }
        if let Some(first) = fields.name(name) {
            let why =
                format!("Field '{name}' redefined at:\n{}\nFirst defined at:\n", self.point(place));
            return self.fail_at(first, why);
        }
        if name == "path" && self.version == "4.0" {
            let why = "Unix socket backends only supported in VCL4.1 and higher.";
            return self.fail(format!("{why}\n{} at ", self.found()));
        }
        let (what, rivals) = rivals;
        if let Some(first) =
            rivals.iter().find_map(|rival| fields.name(rival)).filter(|_| rivals.contains(&name))
        {
            let why =
                format!("{what} redefinition at:\n{}Previous definition:\n", self.point(place));
            return self.fail_at(first, why);
        }
        fields.0.push((name, place));
        Ok(name)
    }

    pub(super) fn read_named_probe(&mut self) -> Parsed {
        self.step();
        if self.text_at(self.at + 1) != "." && self.eat("default") {
            self.default_probe = Some(self.read_probe()?);
            return Ok(());
        }
        let key = self.text().to_ascii_lowercase();
        self.declare("backend probe", Type::Probe)?;
        let probe = self.read_probe()?;
        self.symbols.declared.entry(key).and_modify(|declared| declared.probe = Some(probe));
        Ok(())
    }

    fn read_probe(&mut self) -> Parsed<Probe> {
        self.expect("{")?;
        let known = [PROBE_FIELDS, self.environment.release.extra_probe_fields];
        let mut fields = Fields::default();
        let (mut interval, mut window, mut threshold, mut initial) = (0.0, 0, 0, None);
        while !self.eat("}") {
            match self.read_field(&mut fields, known, ("Probe request", ["url", "request"]))? {
                "url" => {
                    self.take(Kind::Text)?;
                }
                "request" => {
                    self.require(Kind::Text)?;
                    while self.kind() == Kind::Text {
                        self.step();
                    }
                }
                "timeout" => {
                    self.take_duration()?;
                }
                "interval" => interval = self.take_duration()?,
                "window" => window = self.take_count()?,
                "threshold" => threshold = self.take_count()?,
                "initial" => initial = Some(self.take_count()?),
                "expected_response" if (100..=999).contains(&self.take_count()?) => {}
                "expected_response" => {
                    return self.fail("Must specify .expected_response with exactly three digits (100 <= x <= 999)\n");
                }
                _ if self.eat("true") || self.eat("false") => {}
                _ => return self.fail("Expected \"true\" or \"false\"\n"),
            }
            self.expect(";")?;
        }
        match (fields.value("threshold"), fields.value("window")) {
            (None, Some(place)) => {
                return self.fail_at(place, "Must specify .threshold with .window\n");
            }
            (Some(place), None) if threshold > LONGEST_WINDOW => {
                return self.fail_at(place, "Threshold must be 64 or less.\n");
            }
            (Some(_), None) => window = threshold + 1,
            (_, Some(place)) if window > LONGEST_WINDOW => {
                return self.fail_at(place, "Window must be 64 or less.\n");
            }
            (Some(first), Some(second)) if threshold > window => {
                let why = format!(
                    "Threshold {} be greater than window.\n",
                    self.environment.release.cannot
                );
                return self.fail_at(second, why + &self.point(first));
            }
            _ => {}
        }
        // A field that is set to 0 gets its default, as if it were absent.
        let or = |value, default| if value == 0 { default } else { value };
        let threshold = or(threshold, 3);
        let interval = if interval == 0.0 { 5.0 } else { f64::clamp(interval, 1e-6, 1e9) };
        let initial = initial.unwrap_or(threshold - 1).min(threshold);
        Ok(Probe {
            interval: Duration::from_secs_f64(interval),
            window: or(window, 8),
            threshold,
            initial,
        })
    }

    pub(super) fn read_backend(&mut self) -> Parsed {
        let keyword = self.step();
        let (name, place) = (self.text(), self.at);
        let key = name.to_ascii_lowercase();
        if self.text_at(place + 1) != "." && self.eat("default") {
            if self.default_backend.replace(key.clone()).is_some_and(|former| former == key) {
                return self.fail_at(keyword, "Only one default director possible.\n");
            }
        } else {
            self.declare("backend", Type::Backend)?;
            // The first backend is the default, unless one is named so.
            self.default_backend.get_or_insert_with(|| key.clone());
        }
        let kind = self.read_backend_body(&key, place).map_err(|failure| {
            failure
                .followed_by("\nIn backend specification starting at:\n")
                .followed_by(self.point(keyword))
        })?;
        if let Some(kind) = kind {
            self.add_backend(name, kind);
        }
        Ok(())
    }

    pub(super) fn add_backend(&mut self, name: &str, kind: BackendKind) {
        let index = self.program.backends.len();
        self.program.backends.push(Backend { name: name.into(), kind });
        self.symbols.backends.insert(name.to_ascii_lowercase(), index);
    }

    /// Gives `None` for `backend name none;`.
    fn read_backend_body(&mut self, key: &str, place: usize) -> Parsed<Option<BackendKind>> {
        if self.eat("none") || self.eat("None") {
            return self.expect(";").map(|()| None);
        }
        self.expect("{")?;
        if self.text() == "set" {
            return self.fail(
                "NB: Backend Syntax has changed:\n\
                 Remove \"set\" and \"backend\" in front of backend fields.\n'set' at ",
            );
        }
        let known = [BACKEND_FIELDS, self.environment.release.extra_backend_fields];
        let (mut fields, mut probe) = (Fields::default(), None);
        while !self.eat("}") {
            match self.read_field(&mut fields, known, ("Address", ["host", "path"]))? {
                "probe" if self.text() == "{" => {
                    probe = Some(self.read_probe()?);
                    // No semicolon follows a probe that is written in place.
                    continue;
                }
                "probe" => probe = self.read_probe_name()?,
                "max_connections" | "wait_limit" => {
                    self.take_count()?;
                }
                "proxy_header" if matches!(self.take_count()?, 1 | 2) => {}
                "proxy_header" => {
                    return self.fail_at(self.at - 1, ".proxy_header must be 1 or 2\n");
                }
                "preamble" => {
                    self.take(Kind::Blob)?;
                }
                "via" if self.eat("default") || !self.take_declared(Type::Backend)?.has_via => {
                    self.symbols.declared.entry(key.into()).and_modify(|own| own.has_via = true);
                }
                "via" => return self.fail("Cannot stack .via backends at\n"),
                timeout if timeout.ends_with("_timeout") => {
                    self.take_duration()?;
                }
                _ => {
                    self.take(Kind::Text)?;
                }
            }
            self.expect(";")?;
        }
        Ok(Some(BackendKind::Server { addresses: self.check_address(&fields, place)?, probe }))
    }

    fn read_probe_name(&mut self) -> Parsed<Option<Probe>> {
        if self.kind() != Kind::Name {
            self.fail(format!("Expected '{{' or name of probe, got {} at\n", self.found()))
        } else if self.text() != "default" {
            Ok(self.take_declared(Type::Probe)?.probe)
        } else if self.default_probe.is_some() {
            self.step();
            Ok(None)
        } else {
            self.fail("No default probe defined\n'default' at\n")
        }
    }

    fn check_address(&mut self, fields: &Fields, name: usize) -> Parsed<Vec<IpAddr>> {
        let text = |index| lexer::unquoted(self.text_at(index));
        let has_via = fields.name("via").is_some();
        let host = match (fields.value("host"), fields.value("path")) {
            (Some(host), _) => host,
            (_, None) => return self.fail_at(name, "Expected .host or .path.\n"),
            _ if has_via => return self.fail_at(name, "Cannot set both .via and .path.\n"),
            (_, Some(path)) => return self.check_socket(path).map(|()| Vec::new()),
        };
        let endpoint = match fields.value("port") {
            Some(port) => format!("{} {}", text(host), text(port)),
            None => text(host).to_owned(),
        };
        let addresses = self.check_endpoint(&endpoint, host, Purpose::Backend)?;
        let sources = ["authority", "host_header", "host"].into_iter();
        let authority = sources.filter_map(|field| Some((field, fields.value(field)?))).next();
        let is_numeric = |index| address::is_numeric_endpoint(lexer::unquoted(self.text_at(index)));
        match authority.filter(|(_, index)| has_via && is_numeric(*index)) {
            Some(("authority", index)) => {
                self.fail_at(index, ".authority can not be an ip address with .via.\n")
            }
            Some((field, index)) => {
                let why = format!(".{field} used as authority can not be an ip address with .via.");
                self.fail_at(index, why + "\nHint: configure .authority explicitly\n")
            }
            None => Ok(addresses),
        }
    }

    fn check_socket(&mut self, index: usize) -> Parsed {
        let path = lexer::unquoted(self.text_at(index));
        let (starts, refusal) = self.environment.release.socket_paths;
        if !path.starts_with(starts) {
            return self.fail_at(index, format!("Backend path: {refusal}:\n"));
        }
        if path == "@" {
            let why = "Backend path: The empty abstract socket name is not supported\n";
            return self.fail_at(index, why);
        }
        if path.len() > LONGEST_SOCKET_PATH {
            return self.fail_at(index, "Backend path: Path too long for a Unix domain socket\n");
        }
        match self.environment.files.of_host().metadata(path) {
            _ if path.starts_with('@') => Ok(()),
            Ok(metadata) if metadata.file_type().is_socket() => Ok(()),
            Ok(_) => self.fail_at(index, "Backend path: Not a socket:\n"),
            Err(why) if why == Files::MISSING || why == "Permission denied" => {
                self.warn(index, &format!("Backend path: Cannot stat: {why}\n"));
                Ok(())
            }
            Err(why) => self.fail_at(index, format!("Backend path: Cannot stat: {why}\n")),
        }
    }
}
