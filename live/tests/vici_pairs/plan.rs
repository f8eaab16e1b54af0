//! Pairs of configurations, sound or with one mistake, and what both sides then do.

use std::collections::BTreeMap;
use std::path::Path;

use wiredouble::model::Rng;
use wiredouble::vici::Message;

/// A command for the daemon under test, at 0, or for its peer, at 1.
pub(crate) struct Step {
    pub(crate) side: usize,
    pub(crate) command: &'static str,
    pub(crate) arguments: Message,
}

impl Step {
    fn initiating(side: usize) -> Self {
        Self { side, command: "initiate", arguments: Message::new().value("child", "net") }
    }
}

pub(crate) struct Plan {
    pub(crate) loads: Vec<Step>,
    /// The first of them initiates the tunnel.
    pub(crate) actions: Vec<Step>,
    /// Both configurations and the mistake, for a reader.
    pub(crate) summary: String,
}

const LISTS: &str = "local_addrs remote_addrs proposals vips pools local_ts remote_ts \
    esp_proposals certs cacerts groups";

const IKE_PROPOSALS: &str = ";default;aes128-sha256-modp2048;aes128-sha256-modp2048;aes256-aes128-sha384-sha256-ecp256-modp2048;\
    aes256-sha512-ecp384,aes128-sha256-modp2048;aes128-sha256-modp2048,default";
const ESP_PROPOSALS: &str = ";default;aes128gcm16;aes256gcm16-aes128gcm16;aes256-sha512,aes128gcm16;\
    aes128gcm16-modp2048,aes128gcm16;aes128-sha256,aes128gcm16-ecp256-none;\
    aes128gcm16-ecp256,aes128gcm16-modp2048,aes128gcm16;aes128gcm16-ecp384-modp2048-none";
/// `N` stands for the number of the side whose network it is.
const NETWORKS: &str = "10.N.0.0/16;10.N.0.0/16;10.N.0.0/24;10.N.0.0/16[tcp];10.N.0.0/16[tcp/443];\
    10.N.0.0/25,10.N.7.0/24;10.N.7.0/24,10.N.0.0/17;10.N.0.1-10.N.0.9;10.0.0.0/8";

/// Who has it, the option's path, and its values. An empty value removes the option.
const MISTAKES: &[(&str, &str, &str)] = &[
    ("either", "version", "1;2"),
    (
        "either",
        "proposals",
        "aes192-sha1-modp3072;aes128-sha256-ecp521;aes128gcm16-prfsha256-ecp256",
    ),
    ("either", "net.esp_proposals", "aes192-sha1;aes128gcm16-modp3072;aes128gcm8"),
    ("either", "net.local_ts", "172.16.0.0/16;10.0.0.0/8[udp];dynamic"),
    ("either", "net.remote_ts", "172.16.0.0/16;10.0.0.0/8[udp];dynamic"),
    ("either", "local.id", "stranger.test;someone@else.test;;wd-rsa.example"),
    ("either", "remote.id", "stranger.test;*.else.test;C=CH, O=wd, CN=*"),
    ("either", "local.auth", "psk;pubkey;eap"),
    ("either", "remote.auth", "psk;pubkey;eap-md5;"),
    ("either", "remote.groups", "staff"),
    ("either", "remote.certs", "<rsa.crt"),
    ("either", "remote.ca_id", "C=CH, O=wd, CN=other CA;C=CH, O=wd, CN=*"),
    ("either", "secret.ike", "another;"),
    ("either", "secret.owner", "stranger.test"),
    ("either", "secret.eap", "another;"),
    ("either", "secret.ppk", "another;"),
    ("either", "credential.key", ""),
    ("either", "credential.ca", ";<other-ca.crt"),
    ("either", "ppk_required", "yes"),
    ("either", "ppk_id", "k2;"),
    ("either", "aggressive", "yes"),
    ("either", "send_cert", "never"),
    ("either", "send_certreq", "no"),
    ("client", "vips", ";0.0.0.0"),
    ("client", "local.eap_id", "mallory"),
    ("client", "remote_addrs", "192.0.2.9"),
    ("gateway", "pools", ";unknown"),
    ("gateway", "remote_addrs", "192.0.2.9;198.51.100.0/24"),
    ("gateway", "local_addrs", "192.0.2.9"),
];

/// One side's options by their paths, such as `remote.id`.
#[derive(Clone, Debug, Default)]
struct Options(BTreeMap<String, String>);

/// A value that starts with `<` is the content of a file.
fn bytes(value: &str) -> Vec<u8> {
    let folder = Path::new(env!("CARGO_MANIFEST_DIR")).join("src/vici/pki");
    value.strip_prefix('<').map_or(value.into(), |file| std::fs::read(folder.join(file)).unwrap())
}

fn pool() -> (&'static str, Message) {
    ("load-pool", "staff {\naddrs = 10.3.0.0/24\n}".parse().unwrap())
}

impl Options {
    fn set(&mut self, path: &str, value: impl Into<String>) {
        self.0.insert(path.into(), value.into());
        self.0.retain(|_, value| !value.is_empty());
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

    fn connection(&self, name: &str) -> Message {
        let children =
            Message::new().section("net", self.section("net")).section("lab", self.section("lab"));
        let rounds = Message::new()
            .section("local", self.section("local"))
            .section("remote", self.section("remote"));
        Message::new().section(name, self.section("").append(rounds).section("children", children))
    }

    fn credentials(&self) -> Vec<(&'static str, Message)> {
        let kinds = [
            ("secret.ike", "load-shared", "IKE", self.0.get("secret.owner").map(String::as_str)),
            ("secret.eap", "load-shared", "EAP", self.0.get("secret.user").map(String::as_str)),
            ("secret.ppk", "load-shared", "PPK", Some("k1")),
            ("credential.key", "load-key", "any", None),
            ("credential.ca", "load-cert", "x509", None),
        ];
        let load = |(path, command, kind, owner): (&str, _, &str, Option<&str>)| {
            let message =
                Message::new().value("type", kind).value("data", bytes(self.0.get(path)?));
            Some((command, owner.into_iter().fold(message, |it, owner| it.list("owners", [owner]))))
        };
        kinds.into_iter().filter_map(load).collect()
    }
}

/// The two sides while they are drawn. Each is at the index of the daemon that gets it.
struct Draft {
    rng: Rng,
    sides: [Options; 2],
    client: usize,
    gateway: usize,
}

impl Draft {
    fn one_of(&mut self, choices: &'static str) -> &'static str {
        let all = Vec::from_iter(choices.split(';'));
        all[self.rng.below(all.len())]
    }

    fn draw(&mut self, side: usize, path: &str, choices: &'static str) {
        let value = self.one_of(choices);
        self.sides[side].set(path, value);
    }

    fn draw_transport(&mut self, version: &str) {
        for side in [0, 1] {
            self.sides[side].set("version", version);
            self.sides[side].set("remote_addrs", format!("192.0.2.{}", 2 - side));
            self.draw(side, "proposals", IKE_PROPOSALS);
            self.draw(side, "mobike", ";;no");
            self.draw(side, "fragmentation", ";;;no");
            self.draw(side, "childless", if side == self.client { ";;;;;force" } else { "" });
            if self.rng.chance(1, 4) {
                self.sides[side].set("local_addrs", format!("192.0.2.{}", 1 + side));
            }
            self.draw(side, "unique", ";;;never;replace;keep");
        }
        if self.rng.chance(1, 2) {
            self.draw(self.gateway, "remote_addrs", ";192.0.2.0/24");
        }
        if self.rng.chance(1, 3) {
            self.sides[self.gateway].set("version", "0");
        }
    }

    /// `side` proves who it is by `method`, and the other side expects that.
    fn draw_round(&mut self, side: usize, method: &str) {
        let key = self.one_of("rsa;rsa;rsa;ecdsa");
        let names = match method {
            "pubkey" => [format!("wd-{key}.example"), format!("C=CH, O=wd, CN=wd-{key}")],
            _ => [format!("side{side}.example"), format!("side{side}@mail.example")],
        };
        let name = self.rng.pick(&names).clone();
        let pattern = if name.contains('=') { "C=CH, O=wd, CN=*" } else { "*.example" };
        let expected = *self.rng.pick(&[
            &*name,
            &name,
            "",
            if name.contains('@') { "*@mail.example" } else { pattern },
        ]);
        self.sides[side].set("local.auth", method);
        self.sides[side].set("local.id", &name);
        self.sides[1 - side].set("remote.auth", method);
        self.sides[1 - side].set("remote.id", expected);
        for both in &mut self.sides {
            match method {
                "psk" => both.set("secret.ike", "the shared secret"),
                "pubkey" => both.set("credential.ca", "<ca.crt"),
                _ => both.set("secret.eap", "the password"),
            }
        }
        match method {
            "pubkey" => {
                self.sides[side].set("credential.key", format!("<{key}.key"));
                self.sides[side].set("local.certs", format!("<{key}.crt"));
                self.draw(side, "send_cert", ";;always");
                self.draw(1 - side, "remote.cacerts", ";;<ca.crt");
            }
            "psk" => {}
            _ => {
                self.draw(side, "local.eap_id", ";carol");
                self.draw(1 - side, "remote.eap_id", ";%any;%any");
            }
        }
    }

    fn draw_children(&mut self) {
        for (side, owner) in [(0, 0), (0, 1), (1, 0), (1, 1)] {
            let option = if side == owner { "local_ts" } else { "remote_ts" };
            let network = self.one_of(NETWORKS).replace('N', &(owner + 1).to_string());
            self.sides[side].set(&format!("net.{option}"), network);
            self.sides[side].set(&format!("lab.{option}"), format!("172.2{}.0.0/16", owner + 1));
        }
        for side in [0, 1] {
            self.draw(side, "net.esp_proposals", ESP_PROPOSALS);
            self.draw(side, "lab.esp_proposals", ESP_PROPOSALS);
            self.draw(side, "lab.reqid", ";;;;;7");
        }
        self.draw(self.client, "net.close_action", ";;;;start;trap");
        self.draw(self.client, "lab.start_action", ";;;;;trap");
        if self.rng.chance(1, 4) {
            self.draw(self.client, "vips", "0.0.0.0;0.0.0.0;10.3.0.9;0.0.0.0,::");
            self.sides[self.gateway].set("pools", "staff");
            for child in ["net", "lab"] {
                self.sides[self.client].set(&format!("{child}.local_ts"), "");
                self.sides[self.gateway].set(&format!("{child}.remote_ts"), "");
            }
        }
    }

    fn draw_mistake(&mut self) -> String {
        let &(who, path, values) = self.rng.pick(MISTAKES);
        let side = match who {
            "client" => self.client,
            "gateway" => self.gateway,
            _ => self.rng.below(2),
        };
        self.draw(side, path, values);
        format!("{path} of side {side}")
    }

    fn draw_action(&mut self) -> Step {
        let (command, arguments) = *self.rng.pick(&[
            ("initiate", "child = lab"),
            ("initiate", "child = net"),
            ("rekey", "child = net"),
            ("rekey", "ike = gw"),
            ("rekey", "ike = gw\nreauth = yes"),
            ("terminate", "child = net"),
            ("terminate", "ike = gw"),
        ]);
        let (command, arguments) = match self.rng.below(24) {
            0 => ("unload-conn", "name = gw"),
            1 => ("clear-creds", ""),
            2 => ("terminate", "ike = gw\nforce = yes"),
            3 => ("initiate", "ike = gw"),
            _ => (command, arguments),
        };
        Step { side: self.rng.below(2), command, arguments: arguments.parse().unwrap() }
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
        let mut loads = Vec::new();
        for side in [0, 1] {
            let mut options = Options::default();
            options.set("version", version);
            options.set("local.auth", "psk");
            options.set("remote.auth", "psk");
            options.set("secret.ike", "shared");
            options.set("remote_addrs", format!("192.0.2.{}", 2 - side));
            options.set("net.local_ts", format!("10.{}.0.0/16", 1 + side));
            options.set("net.remote_ts", format!("10.{}.0.0/16", 2 - side));
            for (path, value) in more[side] {
                options.set(path, *value);
            }
            let mut all = options.credentials();
            all.extend([pool(), ("load-conn", options.connection("gw"))]);
            loads.extend(all.into_iter().map(|(command, arguments)| Step {
                side,
                command,
                arguments,
            }));
        }
        Self { loads, actions: vec![Step::initiating(0)], summary: String::new() }
    }

    pub(crate) fn then(mut self, side: usize, command: &'static str, arguments: &str) -> Self {
        self.actions.push(Step { side, command, arguments: arguments.parse().unwrap() });
        self
    }

    pub(crate) fn drawn(seed: u64) -> Self {
        let mut rng = Rng::seeded(seed);
        let client = rng.below(2);
        let mut draft = Draft { rng, sides: Default::default(), client, gateway: 1 - client };
        let version = draft.one_of("2;2;2;1");
        draft.draw_transport(version);
        let method = draft.one_of("psk;psk;pubkey");
        draft.draw_round(draft.gateway, method);
        let method = if version == "2" { draft.one_of("psk;psk;pubkey;eap-md5") } else { method };
        draft.draw_round(client, method);
        if draft.rng.chance(1, 5) {
            for side in [0, 1] {
                draft.sides[side].set("ppk_id", "k1");
                draft.sides[side].set("secret.ppk", "a post-quantum pre-shared key");
                draft.draw(side, "ppk_required", ";yes");
            }
        }
        draft.draw_children();
        let mistake = if draft.rng.chance(3, 5) { draft.draw_mistake() } else { "none".into() };
        let first = Step::initiating(client);
        let actions = [first].into_iter().chain((0..3).map(|_| draft.draw_action())).collect();
        let mut loads = Vec::new();
        for (side, options) in draft.sides.iter().enumerate() {
            let mut all = options.credentials();
            all.push(pool());
            // A connection for someone else, which must not be taken.
            if side == draft.gateway && draft.rng.chance(1, 3) {
                let mut decoy = options.clone();
                decoy.set("remote.id", "someone.else.test");
                all.push(("load-conn", decoy.connection("decoy")));
            }
            all.push(("load-conn", options.connection("gw")));
            loads.extend(all.into_iter().map(|(command, arguments)| Step {
                side,
                command,
                arguments,
            }));
        }
        let [ours, peers] = draft.sides.map(|options| options.0);
        let summary = format!("side 0: {ours:?}\nside 1: {peers:?}\nmistake: {mistake}");
        Self { loads, actions, summary }
    }
}
