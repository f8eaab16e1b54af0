//! A pair of configurations, and what both sides then do.

use std::collections::BTreeMap;
use std::path::Path;

use wiredouble::vici::Message;

/// A command for the daemon under test, at 0, or for its peer, at 1.
pub(crate) struct Step {
    pub(crate) side: usize,
    pub(crate) command: &'static str,
    pub(crate) arguments: Message,
}

impl Step {
    pub(crate) fn initiating(side: usize) -> Self {
        Self { side, command: "initiate", arguments: Message::new().value("child", "net") }
    }
}

pub(crate) struct Plan {
    pub(crate) loads: Vec<Step>,
    /// The first of them initiates the tunnel.
    pub(crate) actions: Vec<Step>,
    pub(crate) is_over_ipv6: bool,
    /// Both configurations and the mistake, for a reader.
    pub(crate) summary: String,
}

const LISTS: &str = "local_addrs remote_addrs proposals vips pools local_ts remote_ts \
    esp_proposals certs cacerts pubkeys groups";

/// One side's options by their paths, such as `remote.id`.
#[derive(Clone, Debug, Default)]
pub(crate) struct Options(pub(crate) BTreeMap<String, String>);

/// A value that starts with `<` is the content of a file.
fn bytes(value: &str) -> Vec<u8> {
    let folder = Path::new(env!("CARGO_MANIFEST_DIR")).join("src/vici/pki");
    value.strip_prefix('<').map_or(value.into(), |file| std::fs::read(folder.join(file)).unwrap())
}

impl Options {
    fn sound(side: usize, version: &str, more: &[(&str, &str)]) -> Self {
        let mut options = Options::default();
        options.set("version", version);
        options.set("local.auth", "psk");
        options.set("remote.auth", "psk");
        options.set("secret.ike", "shared");
        options.set("remote_addrs", format!("192.0.2.{}", 2 - side));
        options.set("net.local_ts", format!("10.{}.0.0/16", 1 + side));
        options.set("net.remote_ts", format!("10.{}.0.0/16", 2 - side));
        for (path, value) in more {
            options.set(path, *value);
        }
        options
    }

    pub(crate) fn set(&mut self, path: &str, value: impl Into<String>) {
        self.0.insert(path.into(), value.into());
        self.0.retain(|_, value| !value.is_empty());
    }

    /// Swaps the hosts in 192.0.2.0/24 with those in 2001:db8::/64.
    pub(crate) fn swap_families(&mut self) {
        let swap = |item: &str| match item.contains("192.0.2.") {
            true => item.replace("192.0.2.0/24", "2001:db8::/64").replace("192.0.2.", "2001:db8::"),
            false => item.replace("2001:db8::", "192.0.2."),
        };
        for value in self.0.values_mut() {
            *value = Vec::from_iter(value.split(',').map(swap)).join(",");
        }
    }

    fn section(&self, name: &str) -> Message {
        self.0.iter().fold(Message::new(), |message, (path, value)| {
            match path.split_once('.').unwrap_or(("", path)) {
                (section, _) if section != name => message,
                (_, key) if LISTS.split(' ').any(|it| it == key) => {
                    message.list(key, value.split(',').map(bytes))
                }
                (_, key) => message.value(key, value),
            }
        })
    }

    pub(crate) fn connection(&self, name: &str) -> Message {
        let children =
            Message::new().section("net", self.section("net")).section("lab", self.section("lab"));
        let rounds = ["local", "remote", "local2", "remote2"]
            .map(|name| (name, self.section(name)))
            .into_iter()
            .filter(|(name, round)| !name.ends_with('2') || *round != Message::new())
            .fold(Message::new(), |all, (name, round)| all.section(name, round));
        Message::new().section(name, self.section("").append(rounds).section("children", children))
    }

    fn credentials(&self) -> Vec<(&'static str, Message)> {
        let kinds = [
            ("secret.ike", "load-shared", "IKE", self.0.get("secret.owner").map(String::as_str)),
            ("secret.spare", "load-shared", "IKE", None),
            ("secret.eap", "load-shared", "EAP", self.0.get("secret.user").map(String::as_str)),
            ("secret.ppk", "load-shared", "PPK", Some("k1")),
            ("credential.key", "load-key", "any", None),
            ("credential.ca", "load-cert", "x509", None),
            ("credential.root", "load-cert", "x509", None),
            ("credential.issuer", "load-cert", "x509", None),
        ];
        let load = |(path, command, kind, owner): (&str, _, &str, Option<&str>)| {
            let message =
                Message::new().value("type", kind).value("data", bytes(self.0.get(path)?));
            Some((
                command,
                owner.into_iter().fold(message, |it, owner| it.list("owners", owner.split('|'))),
            ))
        };
        kinds.into_iter().filter_map(load).collect()
    }

    /// The commands that configure a side, with `decoy` before its connection.
    pub(crate) fn loads(&self, side: usize, decoy: Option<Message>) -> Vec<Step> {
        let addresses = self.0.get("pool.addrs").map_or("10.3.0.0/24", String::as_str);
        let pool = [("staff", addresses), ("staff6", "fd00:3::/112")]
            .into_iter()
            .fold(Message::new(), |all, (name, it)| {
                all.section(name, Message::new().value("addrs", it))
            });
        let connections = decoy.into_iter().chain([self.connection("gw")]);
        let mut all = self.credentials();
        all.extend(self.0.get("credential.authority").map(|file| {
            let authority = Message::new().value("cacert", bytes(file));
            ("load-authority", Message::new().section("issuer", authority))
        }));
        all.push(("load-pool", pool));
        all.extend(connections.map(|it| ("load-conn", it)));
        all.into_iter().map(|(command, arguments)| Step { side, command, arguments }).collect()
    }
}

impl Plan {
    /// A sound pair with shared secrets, of which the daemon has these further options and
    /// initiates.
    pub(crate) fn with(version: &str, more: &[(&str, &str)]) -> Self {
        Self::between(version, [more, &[]])
    }

    /// The same with further options for each side.
    pub(crate) fn between(version: &str, more: [&[(&str, &str)]; 2]) -> Self {
        let loads = [0, 1].map(|side| Options::sound(side, version, more[side]).loads(side, None));
        let loads = loads.into_iter().flatten().collect();
        Self {
            loads,
            actions: vec![Step::initiating(0)],
            is_over_ipv6: false,
            summary: String::new(),
        }
    }

    /// The daemon then loads its connection for IKEv2 with these further options.
    pub(crate) fn reloading(mut self, more: &[(&str, &str)]) -> Self {
        let arguments = Options::sound(0, "2", more).connection("gw");
        self.actions.push(Step { side: 0, command: "load-conn", arguments });
        self
    }

    pub(crate) fn then(mut self, side: usize, command: &'static str, arguments: &str) -> Self {
        self.actions.push(Step { side, command, arguments: arguments.parse().unwrap() });
        self
    }
}
