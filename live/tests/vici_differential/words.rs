//! The options that requests are made of, and values for them. `;` stands between values.

pub(crate) type Options = &'static [(&'static str, &'static str)];

pub(crate) const TRUTH: &str = "yes;no;true;false;1;0;enabled;disabled;YES;on";
pub(crate) const NUMBER: &str =
    "0;1;2;7;500;4500;65536;4294967295;4294967296;-1;0x1f;017; 5;+3;;18446744073709551615";
const TIME: &str = "0;1;30;90s;10m;2h;1d;3 H;0x10m;-1;4294967296;;1.5h;9999999999999999999";
const SIZE: &str = "0;100;5k;2M;1g;7 G;-1;0x10k;;17179869184g";
const MARK: &str = "1;0x10/0xff;%unique;%unique-dir;%same;%unique/0xf0;7/;0;";
const INTERFACE: &str = "1;0x20;%unique;%unique-dir;0;";
const ACTION: &str = "none;clear;trap;start;restart;route;trap|start;start | trap;TRAP;";
const TEXT: &str = "x;eth0;a b;/bin/true;";
pub(crate) const IDENTITY: &str = "gw.example;@gw.example;carol@example.org;@@c;*.example;*@example.org;%any;*;;\
    fqdn:^gw[0-9]+\\.example$;email:^(a|b)@.*$;asn1dn:^C=CH, .*$;dns:^(a$;fqdn:^[a$;fqdn:^*a$;uri:^(a$;\
    192.0.2.1;10.1.0.0/16;10.0.0.1-10.0.0.9;2001:db8::1;2001:db8::/32;::ffff:10.0.0.1;C=CH, O=wd, CN=wd-rsa;\
    C=CH, O=wd, CN=*;/C=CH/CN=gw;cn=a_b, E=a@b;DC=org,UID=7;@#0102;keyid:abc;fqdn:x;ipv4:#0a000001;\
    {11}:#ff;email:a;uri:http://a;wd-ecdsa.example;asn1dn:#3000;ipv6net:a";
const ADDRESS: &str =
    "192.0.2.1;%any;%any6;0.0.0.0;::;2001:db8::1;10.0.0.0/8;10.0.0.1-10.0.0.9;gw.example;a, b;";
pub(crate) const SUBNET: &str = "10.3.0.0/24;10.3.0.77/24;10.3.0.255/24;10.3.0.1;10.3.0.0/31;10.3.0.0/30;10.0.0.0/0;\
    10.3.0.5-10.3.0.9;10.3.0.5 - 10.3.1.0;2001:db8::/64;2001:db8::5/126;2001:db8::1-2001:db8::ff;%any;10.3.0.0/33";
const SELECTOR: &str = "dynamic;10.1.0.0/16;10.1.2.3/24;10.1.2.3;0.0.0.0/0;::/0;2001:db8::/48;10.0.0.1-10.0.0.9;\
    10.0.0.0-10.0.3.255;10.0.0.0/8[tcp];10.0.0.0/8[udp/53];dynamic[6/http];10.0.0.0/8[/80];10.0.0.0/8[tcp/20-30];\
    10.0.0.0/8[icmp/8];::/0[58/0x8001];10.0.0.0/8[any/opaque];10.0.0.0/8[47];%any";
const IKE: &str = "default;aes128-sha256-modp2048;aes256gcm16-prfsha384-ecp384;3des-sha1-modp1024;\
    aes128ctr-aesxcbc-x25519;chacha20poly1305-prfsha256-curve448;camellia192-sha512-ecp256bp;aes-sha-modp768;\
    aes128-sha256-x25519-ke1_mlkem768-ke1_none;aes128gcm-sha256-modp3072;aes128ccm8-prfmd5-modp2048s256";
const ESP: &str = "default;aes128;aes256gcm128-esn;null-sha256_96;aes128-sha1-modp2048-none;aes192gmac;sha384;\
    blowfish-md5_128;twofish256-aescmac;des-noesn";
const AUTH: &str = "psk;pubkey;rsa;ecdsa-sha256;ike:rsa/pss-sha384;eap;eap-md5;eap-tls;eap-mschapv2;eap-26;\
    eap-1-99;eap-ttls:rsa;xauth;xauth-pam;any;ed25519;bliss";

pub(crate) const CONNECTION: Options = &[
    ("version", NUMBER),
    ("aggressive", TRUTH),
    ("pull", TRUTH),
    ("dscp", "000000;101110;1;0b1;"),
    ("encap", TRUTH),
    ("mobike", TRUTH),
    ("dpd_delay", TIME),
    ("dpd_timeout", TIME),
    ("fragmentation", "yes;no;accept;force"),
    ("childless", "allow;never;force;prefer"),
    ("send_certreq", TRUTH),
    ("send_cert", "always;never;ifasked"),
    ("ocsp", "reply;request;both;never"),
    ("keyingtries", NUMBER),
    ("unique", "no;never;keep;replace"),
    ("local_port", NUMBER),
    ("remote_port", NUMBER),
    ("reauth_time", TIME),
    ("rekey_time", TIME),
    ("over_time", TIME),
    ("rand_time", TIME),
    ("ppk_id", IDENTITY),
    ("ppk_required", TRUTH),
    ("if_id_in", INTERFACE),
    ("if_id_out", INTERFACE),
    ("mediation", TRUTH),
    ("mediation_peer", IDENTITY),
    ("local_addrs[", ADDRESS),
    ("remote_addrs[", ADDRESS),
    ("proposals[", IKE),
    ("vips[", ADDRESS),
    ("pools[", TEXT),
];

/// `start_action` is left to the policies, since what a trap or an SA does depends on the host.
pub(crate) const CHILD: Options = &[
    ("updown", TEXT),
    ("hostaccess", TRUTH),
    ("mode", "tunnel;transport;transport_proxy;beet;iptfs;pass;drop"),
    ("icmp", "yes;no"),
    ("per_cpu_sas", "no;yes;encap"),
    ("policies", TRUTH),
    ("policies_fwd_out", TRUTH),
    ("replay_window", NUMBER),
    ("rekey_time", TIME),
    ("life_time", TIME),
    ("rand_time", TIME),
    ("rekey_bytes", SIZE),
    ("life_bytes", SIZE),
    ("rand_bytes", SIZE),
    ("rekey_packets", NUMBER),
    ("life_packets", NUMBER),
    ("rand_packets", NUMBER),
    ("dpd_action", ACTION),
    ("close_action", ACTION),
    ("ipcomp", TRUTH),
    ("inactivity", TIME),
    ("reqid", NUMBER),
    ("mark_in", MARK),
    ("mark_in_sa", TRUTH),
    ("mark_out", MARK),
    ("set_mark_in", MARK),
    ("set_mark_out", MARK),
    ("tfc_padding", "mtu;MTU;0;1400"),
    ("priority", NUMBER),
    ("interface", TEXT),
    ("hw_offload", "no;yes;auto;crypto;packet"),
    ("sha256_96", TRUTH),
    ("copy_df", TRUTH),
    ("copy_ecn", TRUTH),
    ("copy_dscp", "in;out;yes;no"),
    ("if_id_in", INTERFACE),
    ("if_id_out", INTERFACE),
    ("label", "wd;a b;0x0102;0sAQI=;"),
    ("label_mode", "system;simple;selinux"),
    ("esp_proposals[", ESP),
    ("ah_proposals[", ESP),
    ("local_ts[", SELECTOR),
    ("remote_ts[", SELECTOR),
    ("local_ts[", SELECTOR),
];

/// A value that starts with `<` names a file.
pub(crate) const ROUND: Options = &[
    ("auth", AUTH),
    ("auth", AUTH),
    ("id", IDENTITY),
    ("id", IDENTITY),
    ("ca_id", IDENTITY),
    ("aaa_id", IDENTITY),
    ("eap_id", IDENTITY),
    ("xauth_id", IDENTITY),
    ("round", "0;1;2;3"),
    ("revocation", "strict;ifuri;relaxed"),
    ("groups[", IDENTITY),
    ("cert_policy[", "1.2.3;x"),
    ("certs[", CERTIFICATE),
    ("cacerts[", CERTIFICATE),
    ("pubkeys[", "<ecdsa.pub;<rsa.crt"),
];

pub(crate) const POOL: Options = &[
    ("addrs", SUBNET),
    ("dns[", ADDRESS),
    ("p_cscf[", ADDRESS),
    ("nbns[", ADDRESS),
    ("subnet[", SUBNET),
    ("split_include[", SUBNET),
    ("netmask[", ADDRESS),
    ("28672[", TEXT),
    ("7[", ADDRESS),
];

pub(crate) const AUTHORITY: Options = &[
    ("cacert", CERTIFICATE),
    ("cert_uri_base", TEXT),
    ("crl_uris[", TEXT),
    ("ocsp_uris[", TEXT),
    ("slot", NUMBER),
    ("module", TEXT),
    ("handle", "01"),
    ("file", "/wd-none"),
];

const CERTIFICATE: &str = "<ca.crt;<ca.crt;<rsa.crt;<ecdsa.crt;<ed25519.crt";
const DATA: &str = "<ca.crt;<rsa.crt;<ecdsa.crt;<ed25519.crt;<ca.crl;<ecdsa.pub;<rsa.ac;x";
const TYPE: &str =
    "x509;X509;x509;any;pubkey;x509crl;X509_CRL;x509ac;x509ca;x509aa;x509ocsp;OCSP_RESPONSE;pgp";
const FLAG: &str = "NONE;none;CA;AA;OCSP;ANY";
pub(crate) const NAME: &str = "a;b;c";
const ID: &str = "0;1;7;-1;x";
const SELECTORS: Options =
    &[("ike", NAME), ("child", NAME), ("ike-id", ID), ("child-id", ID), ("timeout", ID)];
const POLICY: Options = &[("child", "s;t"), ("ike", "p;q")];

/// Commands with flat arguments, each with the command that shows what it did.
pub(crate) const COMMANDS: &[(&str, Options, &str)] = &[
    ("version", &[], ""),
    ("stats", &[], ""),
    ("reload-settings", &[], ""),
    ("get-algorithms", &[], ""),
    ("get-counters", &[("name", NAME), ("all", TRUTH)], ""),
    ("reset-counters", &[("name", NAME), ("all", TRUTH)], ""),
    ("initiate", &[("child", "none"), ("ike", "none"), ("timeout", ID)], ""),
    ("terminate", SELECTORS, ""),
    ("rekey", SELECTORS, ""),
    ("list-sas", SELECTORS, ""),
    (
        "redirect",
        &[("gateway", IDENTITY), ("peer-ip", SUBNET), ("peer-id", IDENTITY), ("ike", NAME)],
        "",
    ),
    ("install", POLICY, "list-policies"),
    ("install", POLICY, "list-policies"),
    ("uninstall", POLICY, "list-policies"),
    (
        "list-policies",
        &[("trap", TRUTH), ("pass", TRUTH), ("drop", TRUTH), ("child", "s;t"), ("ike", "p;q")],
        "",
    ),
    ("unload-conn", &[("name", "a;b;c;p;q")], "get-conns"),
    ("list-conns", &[("ike", NAME)], ""),
    ("load-cert", &[("type", TYPE), ("flag", FLAG), ("data", DATA)], "list-certs"),
    ("load-cert", &[("type", "x509"), ("flag", FLAG), ("data", CERTIFICATE)], "list-certs"),
    ("list-certs", &[("type", TYPE), ("flag", FLAG), ("subject", IDENTITY)], ""),
    ("flush-certs", &[("type", TYPE)], ""),
    (
        "load-key",
        &[
            ("type", "any;rsa;ecdsa;ed25519;ed448;dsa;bliss"),
            ("data", "<rsa.key;<ecdsa.key;<ed25519.key;<ca.crt"),
        ],
        "get-keys",
    ),
    ("unload-key", &[("id", "00;zz;")], "get-keys"),
    ("load-token", &[("handle", "01;"), ("slot", ID), ("module", TEXT)], ""),
    (
        "load-shared",
        &[("id", NAME), ("type", "ike;EAP;xauth;ntlm;ppk"), ("data", TEXT), ("owners[", IDENTITY)],
        "get-shared",
    ),
    ("unload-shared", &[("id", NAME)], "get-shared"),
    ("clear-creds", &[], "list-certs"),
    ("unload-authority", &[("name", NAME)], "get-authorities"),
    ("list-authorities", &[("name", NAME)], ""),
    ("unload-pool", &[("name", NAME)], "get-pools"),
    ("get-pools", &[("name", NAME), ("leases", TRUTH)], ""),
];
