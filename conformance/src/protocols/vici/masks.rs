//! What varies in charon's answers from run to run, or from host to host.

use std::sync::LazyLock;

use crate::template::Masks;

const VERSION: &str = r"\ACMD_REQUEST version";
const STATS: &str = r"\ACMD_REQUEST stats";

pub(super) static MASKS: LazyLock<Masks> = LazyLock::new(|| {
    Masks::new(&[
        // The host.
        ("", r"^version = \d+\.\d+\.(.*)\nsysname", "patch:word"),
        (VERSION, r"^daemon = (.*)", "daemon:charon|charon-systemd"),
        ("", r"^sysname = (.*)", "system:Linux|FreeBSD|Darwin|Windows"),
        ("", r"^(?:release|machine) = (.*)", "host:line"),
        (STATS, r"^  (?:running|since) = (.*)", "uptime:line"),
        (STATS, r"^plugins \[\n((?:  .*\n)*)\]", "plugins:text"),
        (STATS, r"^ *[a-z-]+ = (\d+)$", "count:digits"),
        // SAs.
        ("", r"-(\d+) \{\n +name = .*\n +uniqueid", "child:digits"),
        ("", r"-\d+ \{\n +name = .*\n +uniqueid = (\d+)", "child"),
        ("", r"^ +name = .*\n +uniqueid = (\d+)", "child:digits"),
        ("", r"^ *(?:ikesa-)?uniqueid = (\d+)", "ike:digits"),
        ("", r"^ +reqid = (\d+)", "reqid:digits"),
        ("", r"^ +(?:initiator|responder)-spi = (0*[1-9a-f][0-9a-f]*)$", "spi:hex 16"),
        ("", r"^ +spi-(?:in|out) = (.*)", "spi:hex 8"),
        ("", r"^ +(?:established|install-time|use-in|use-out) = (\d+)", "age:digits"),
        ("", r"^ +(?:rekey|reauth|life)-time = (-?\d+)", "left:integer"),
        // Log lines.
        ("", r"^thread = (\d+)", "thread:digits"),
        ("", r"^msg = .* packet: .* \((\d+) bytes\)", "size:digits"),
        ("", r"IKE_SA [^ \[]+\[(\d+)\]", "ike:digits"),
        ("", r"\{(\d+)\}", "child:digits"),
        ("", r"^msg = .* #(\d+)", "id:digits"),
        ("", r"^msg = .* reqid (\d+)", "reqid:digits"),
        ("", r" ([0-9a-f]{8})_[io]\b|with SPI ([0-9a-f]{8})", "spi:hex 8"),
        ("", r"^msg = (?:scheduling \w+ in|maximum IKE_SA lifetime) (\d+)s", "left:digits"),
    ])
});
