//! Draws a pair from a seed: sound or with one mistake, and then some actions by either side.

use wiredouble::model::Rng;

use crate::plan::{Options, Plan, Step};

const IKE_PROPOSALS: &str = ";default;aes128-sha256-modp2048;aes128-sha256-modp2048;aes256-aes128-sha384-sha256-ecp256-modp2048;\
    aes256-sha512-ecp384,aes128-sha256-modp2048;aes128-sha256-modp2048,default;\
    aes256gcm16-prfsha384-x25519,aes128-sha256-modp2048;aes128-sha256-prfsha512-prfsha256-modp2048";
const ESP_PROPOSALS: &str = ";default;aes128gcm16;aes256gcm16-aes128gcm16;aes256-sha512,aes128gcm16;\
    aes128gcm16-modp2048,aes128gcm16;aes128-sha256,aes128gcm16-ecp256-none;\
    aes128gcm16-ecp256,aes128gcm16-modp2048,aes128gcm16;aes128gcm16-ecp384-modp2048-none;\
    chacha20poly1305,aes128gcm16";
/// `N` stands for the number of the side whose network it is.
const NETWORKS: &str = "10.N.0.0/16;10.N.0.0/16;10.N.0.0/24;10.N.0.0/16[tcp];10.N.0.0/16[tcp/443];\
    10.N.0.0/25,10.N.7.0/24;10.N.7.0/24,10.N.0.0/17;10.N.0.1-10.N.0.9;10.0.0.0/8;\
    10.N.0.0/16[tcp/400-500],10.N.0.0/24[udp/53];10.N.0.0/16,10.N.0.0/24[icmp];10.N.0.0/16[/443];\
    0.0.0.0/0;10.N.0.0/16[icmp/8],10.N.0.0/16[udp/0-1023]";
const IPV6_NETWORKS: &str =
    "fd00:N::/48;fd00:N::/64;fd00:N::/64[tcp/443];fd00:N:0:7::/64,fd00:N::/64;fd00::/16;::/0";

/// Who has it, the option's path, and its values. An empty value removes the option.
type Choice = (&'static str, &'static str, &'static str);

/// Sound options that few configurations have.
const HABITS: &[Choice] = &[
    ("either", "encap", "yes"),
    ("either", "if_id_in", "7;%unique"),
    ("either", "net.if_id_out", "8;%unique;%unique-dir"),
    ("either", "net.mark_in", "5;%unique"),
    ("either", "net.mark_out", "5/0xff;%unique"),
    ("either", "net.reqid", "7;1"),
    ("either", "rekey_time", "0"),
    ("either", "reauth_time", "3h"),
    ("either", "keyingtries", "0;3"),
    ("either", "dpd_delay", "1h"),
    ("either", "net.dpd_action", "restart;trap"),
    ("either", "net.start_action", "trap"),
    ("either", "lab.close_action", "start;trap"),
    ("either", "childless", "prefer"),
    ("either", "send_cert", "always"),
    ("either", "secret.spare", "a secret for someone else"),
    ("either", "unique", "no"),
    ("either", "proposals", "aes128-sha256-modp2048-ke1_x25519-ke1_none"),
    (
        "either",
        "net.esp_proposals",
        "aes128gcm16-esn-noesn;aes128gcm16-modp2048-ke1_x25519-ke1_none-none",
    ),
    ("either", "local.cacerts", "<ca.crt;<root-ca.crt"),
    ("either", "remote.id", "SIDE0.example;SIDE1.example;*;0.0.0.0;c=CH, o=WD, cn=*"),
    ("either", "local.id", ""),
    ("either", "remote.id", "%any"),
    (
        "either",
        "secret.owner",
        "side0.example|side1.example|side0@mail.example|side1@mail.example;%any",
    ),
    ("either", "local_addrs", "%any;192.0.2.0/24;0.0.0.0;2001:db8::7,%any;192.0.2.1-192.0.2.2"),
    ("either", "net.inactivity", "1h"),
    ("either", "net.rekey_time", "0;2h"),
    ("either", "net.life_bytes", "1000000"),
    ("either", "lab.start_action", "trap"),
    ("client", "net.ipcomp", "yes"),
    ("gateway", "net.close_action", "start;trap"),
    ("gateway", "pool.addrs", "10.3.0.9/32;10.3.0.8-10.3.0.9"),
];

const MISTAKES: &[Choice] = &[
    ("either", "net.mode", "transport"),
    ("either", "remote2.auth", "xauth"),
    ("either", "credential.issuer", ""),
    ("either", "credential.root", ""),
    ("either", "net.esp_proposals", "aes128gcm16-esn;aes128-sha1;null-sha256"),
    (
        "either",
        "proposals",
        "aes128-sha256-modp2048-ke1_ecp256,aes128-sha256-modp2048;aes128-sha256-modp2048-ke1_x25519;3des-sha1-modp1024",
    ),
    ("either", "local_addrs", "2001:db8::7;%any6"),
    ("either", "lab.mode", "pass;drop"),
    ("either", "local2.auth", "psk"),
    ("either", "remote2.auth", "psk;eap-md5"),
    ("either", "remote2.id", "second.example"),
    ("either", "version", "1;2"),
    (
        "either",
        "proposals",
        "aes192-sha1-modp3072;aes128-sha256-ecp521;aes128gcm16-prfsha256-ecp256",
    ),
    ("either", "net.esp_proposals", "aes192-sha1;aes128gcm16-modp3072;aes128gcm8"),
    ("either", "net.local_ts", "172.16.0.0/16;10.0.0.0/8[udp];dynamic;fd00::/16"),
    ("either", "net.remote_ts", "172.16.0.0/16;10.0.0.0/8[udp];dynamic;fd00::/16"),
    ("either", "local.id", "stranger.test;someone@else.test;;wd-rsa.example;192.0.2.77;@#0102"),
    ("either", "remote.id", "stranger.test;*.else.test;C=CH, O=wd, CN=*"),
    ("either", "local.auth", "psk;pubkey;eap"),
    ("either", "remote.auth", "psk;pubkey;eap-md5;"),
    ("either", "remote.groups", "staff"),
    ("either", "remote.certs", "<rsa.crt"),
    ("either", "remote.ca_id", "C=CH, O=wd, CN=other CA;C=CH, O=wd, CN=*;C=CH, O=wd, CN=wd sub CA"),
    ("either", "secret.ike", "another;"),
    ("either", "secret.owner", "stranger.test;side0.example;*.example;192.0.2.1;192.0.2.2"),
    ("either", "secret.user", "carol;side0.example;side1.example"),
    ("either", "remote.pubkeys", "<ecdsa.pub"),
    ("either", "secret.eap", "another;"),
    ("either", "secret.ppk", "another;"),
    ("either", "credential.key", ""),
    ("either", "credential.ca", ";<other-ca.crt"),
    ("either", "ppk_required", "yes"),
    ("either", "ppk_id", "k2;"),
    ("either", "aggressive", "yes"),
    ("either", "send_cert", "never"),
    ("either", "send_certreq", "no"),
    ("client", "vips", ";0.0.0.0;;0.0.0.0;0.0.0.0,10.3.0.9"),
    ("gateway", "remote.eap_id", "carol;*"),
    ("client", "local.eap_id", "mallory"),
    ("client", "remote_addrs", "192.0.2.9"),
    ("gateway", "pools", ";unknown"),
    ("gateway", "remote_addrs", "192.0.2.9;198.51.100.0/24"),
    ("gateway", "local_addrs", "192.0.2.9"),
];

/// How a gateway's other connection differs from the one that is meant.
const DECOYS: &[(&str, &str)] = &[
    ("remote.id", "someone.else.test"),
    ("remote.id", "someone.else.test"),
    ("remote.id", ""),
    ("local.id", "someone.else.test"),
    ("remote.auth", "pubkey"),
    ("remote.auth", "eap-md5"),
    ("remote.groups", "staff"),
    ("remote_addrs", ""),
    ("proposals", "aes192-sha1-modp3072"),
    ("version", "0"),
    ("remote2.auth", "xauth"),
    ("net.local_ts", "172.16.0.0/16"),
];

const ACTIONS: &[(&str, &str)] = &[
    ("initiate", "child = lab"),
    ("initiate", "child = net"),
    ("rekey", "child = net"),
    ("rekey", "ike = gw"),
    ("rekey", "ike = gw\nreauth = yes"),
    ("terminate", "child = net"),
    ("terminate", "ike = gw"),
];

/// `load-conn` loads the side's connection again, with that one option changed.
const RARE_ACTIONS: &[(&str, &str)] = &[
    ("initiate", "ike = gw"),
    ("rekey", "child = lab"),
    ("terminate", "child = lab"),
    ("terminate", "ike = gw\nforce = yes"),
    ("install", "child = net"),
    ("uninstall", "child = lab"),
    ("load-conn", ""),
    ("load-conn", "over_time = 9m"),
    ("load-conn", "net.esp_proposals = aes192-sha1"),
    ("load-conn", "net.start_action = start"),
    ("load-conn", "lab.start_action = start"),
    ("load-conn", "net.start_action = trap"),
    ("load-pool", "staff {\naddrs = 10.3.1.0/24\n}"),
    ("terminate", "ike-id = 1"),
    ("terminate", "child-id = 1"),
    ("rekey", "child-id = 1"),
    ("rekey", "ike-id = 2"),
    ("unload-conn", "name = gw"),
    ("unload-pool", "name = staff"),
    ("clear-creds", ""),
    ("flush-certs", ""),
    ("unload-authority", "name = issuer"),
    ("load-shared", "type = IKE\ndata = a newer secret"),
    ("initiate", "ike = gw\nchild = net"),
    ("install", "child = lab"),
    ("uninstall", "child = net"),
];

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

    fn is_ikev1(&self) -> bool {
        self.sides[self.client].0["version"] == "1"
    }

    /// The selectors for the network of `owner`, of which some pairs have both families.
    fn draw_network(&mut self, owner: usize, has_ipv6: bool) -> String {
        let [four, six] = [NETWORKS, IPV6_NETWORKS].map(|it| self.one_of(it));
        let forms = if has_ipv6 { "4,6;4,6;4,6;6,4;6,4;6;4" } else { "4" };
        let families = self.one_of(forms).split(',').map(|it| if it == "4" { four } else { six });
        Vec::from_iter(families).join(",").replace('N', &(owner + 1).to_string())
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
                let stray = self.one_of(";;2001:db8::7,");
                self.sides[side].set("remote_addrs", format!("{stray}192.0.2.{}", 2 - side));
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
        let key = self.one_of(if self.is_ikev1() {
            "rsa;rsa;rsa;ecdsa;chained"
        } else {
            "rsa;ecdsa;ed25519;chained"
        });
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
                self.draw_trust(side, key);
            }
            "psk" => {}
            _ => {
                self.draw(side, "local.eap_id", ";carol");
                self.draw(1 - side, "remote.eap_id", ";%any;%any");
            }
        }
    }

    /// How the other side comes to trust the `key` of `side`.
    fn draw_trust(&mut self, side: usize, key: &str) {
        if key == "chained" {
            let holder = self.rng.below(2);
            self.sides[holder].set("credential.issuer", "<sub-ca.crt");
            self.draw(1 - holder, "credential.issuer", ";;<sub-ca.crt");
            self.draw(side, "credential.root", ";<root-ca.crt");
            let place = self.one_of("credential.root;credential.root;credential.authority");
            self.sides[1 - side].set(place, "<root-ca.crt");
            self.draw(1 - side, "remote.cacerts", ";;<root-ca.crt;<sub-ca.crt");
            self.draw(side, "local.certs", "<chained.crt;<chained.crt;<chained.crt;<expired.crt");
        } else if key == "ecdsa" && self.rng.chance(1, 3) {
            let name = self.sides[side].0["local.id"].clone();
            self.sides[side].set("local.certs", "");
            self.sides[side].set("local.pubkeys", "<ecdsa.pub");
            self.sides[1 - side].set("remote.pubkeys", "<ecdsa.pub");
            self.sides[1 - side].set("remote.id", name);
        } else {
            self.draw(1 - side, "remote.cacerts", ";;<ca.crt");
        }
        if self.rng.chance(1, 6) {
            self.sides[1 - side].set("remote.certs", format!("<{key}.crt"));
        }
    }

    fn draw_children(&mut self) {
        let has_ipv6 = self.rng.chance(1, 5);
        for (side, owner) in [(0, 0), (0, 1), (1, 0), (1, 1)] {
            let option = if side == owner { "local_ts" } else { "remote_ts" };
            let network = self.draw_network(owner, has_ipv6);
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
            self.draw(self.client, "vips", "0.0.0.0;0.0.0.0;0.0.0.0;10.3.0.9;0.0.0.0,::");
            self.sides[self.gateway].set("pools", "staff");
            if has_ipv6 {
                self.draw(self.client, "vips", "0.0.0.0,::;::,0.0.0.0;::;0.0.0.0,fd00:3::9");
                self.draw(self.gateway, "pools", "staff,staff6;staff6,staff;staff6");
            }
            for child in ["net", "lab"] {
                self.sides[self.client].set(&format!("{child}.local_ts"), "");
                self.sides[self.gateway].set(&format!("{child}.remote_ts"), "");
            }
        }
    }

    /// The client proves a second identity.
    fn draw_second_round(&mut self) {
        // Two rounds of EAP are unsupported.
        let has_eap = self.sides[self.client].0["local.auth"] == "eap-md5";
        let method = self.one_of(if has_eap { "psk" } else { "psk;eap-md5;eap-md5" });
        for (side, round) in [(self.client, "local2"), (self.gateway, "remote2")] {
            self.sides[side].set(&format!("{round}.auth"), method);
            self.sides[side].set("secret.ike", "the shared secret");
            self.sides[side].set("secret.eap", "the password");
        }
        self.draw(self.client, "local2.id", ";second.example");
        self.draw(self.gateway, "remote2.id", ";;*.example");
    }

    /// Gives the option that it has set, for a reader.
    fn draw_from(&mut self, choices: &[Choice]) -> String {
        let &(who, path, values) = self.rng.pick(choices);
        let side = match who {
            "client" => self.client,
            "gateway" => self.gateway,
            _ => self.rng.below(2),
        };
        self.draw(side, path, values);
        format!("{path} of side {side}")
    }

    fn draw_action(&mut self) -> Step {
        let side = self.rng.below(2);
        let choices = if self.rng.chance(1, 3) { RARE_ACTIONS } else { ACTIONS };
        let &(command, arguments) = self.rng.pick(choices);
        if command != "load-conn" {
            return Step { side, command, arguments: arguments.parse().unwrap() };
        }
        let mut changed = self.sides[side].clone();
        if let Some((path, value)) = arguments.split_once(" = ") {
            changed.set(path, value);
        }
        Step { side, command, arguments: changed.connection("gw") }
    }
}

impl Plan {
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
        if version == "2" && draft.rng.chance(1, 8) {
            draft.draw_second_round();
        }
        for _ in 0..draft.rng.below(3) {
            draft.draw_from(HABITS);
        }
        let mut mistake =
            if draft.rng.chance(3, 5) { draft.draw_from(MISTAKES) } else { "none".into() };
        let is_over_ipv6 = draft.rng.chance(1, 8);
        if is_over_ipv6 {
            draft.sides.iter_mut().for_each(Options::swap_families);
        }
        let first = Step::initiating(client);
        let actions = [first].into_iter().chain((0..4).map(|_| draft.draw_action())).collect();
        let mut loads = Vec::new();
        for (side, options) in draft.sides.iter().enumerate() {
            let decoy = (side == draft.gateway && draft.rng.chance(1, 3)).then(|| {
                let mut decoy = options.clone();
                let &(path, value) = draft.rng.pick(DECOYS);
                decoy.set(path, value);
                mistake += &format!("; a decoy has {path} = {value}");
                decoy.connection("decoy")
            });
            loads.extend(options.loads(side, decoy));
        }
        let [ours, peers] = draft.sides.map(|options| options.0);
        let summary = format!("side 0: {ours:?}\nside 1: {peers:?}\nmistake: {mistake}");
        Self { loads, actions, is_over_ipv6, summary }
    }
}
