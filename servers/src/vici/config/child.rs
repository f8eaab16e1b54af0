//! The sections under `children`.

use std::fmt;
use std::net::IpAddr;
use std::sync::Arc;

use super::{
    Gaps, Hidden, Item, LOCAL, Loader, Proposal, Protocol, REMOTE, Rejection, given, push, valid,
};
use crate::vici::profile::Release;
use crate::vici::request::Refusal;
use crate::vici::value::{Mark, Selector, TEXT_LENGTH, Value, tokens, without_redundant};

const DEFAULT_REKEY_TIME: u64 = 3600;
const DEFAULT_REPLAY_WINDOW: u32 = 32;

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash)]
pub(crate) enum Mode {
    #[default]
    Tunnel,
    Transport,
    Beet,
    Iptfs,
    Pass,
    Drop,
}

const MODES: &[(&str, Mode)] = &[
    ("TUNNEL", Mode::Tunnel),
    ("TRANSPORT", Mode::Transport),
    ("TRANSPORT_PROXY", Mode::Transport),
    ("BEET", Mode::Beet),
    ("IPTFS", Mode::Iptfs),
    ("PASS", Mode::Pass),
    ("DROP", Mode::Drop),
];

/// What happens at the start, when the peer is dead, or when it closes the SA.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash)]
pub(crate) struct Action {
    pub(crate) traps: bool,
    pub(crate) starts: bool,
}

impl Action {
    fn parse(value: Value) -> Option<Self> {
        let older_words = [("restart", "start"), ("route", "trap"), ("clear", "none")];
        let text = value.look_up(&older_words).or(value.text_within(TEXT_LENGTH))?;
        tokens(text, '|').try_fold(Self::default(), |action, word| {
            match &*word.to_ascii_lowercase() {
                "none" => Some(action),
                "trap" => Some(Self { traps: true, ..action }),
                "start" => Some(Self { starts: true, ..action }),
                _ => None,
            }
        })
    }
}

impl fmt::Display for Action {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(match (self.traps, self.starts) {
            (false, false) => "none",
            (true, false) => "trap",
            (false, true) => "start",
            (true, true) => "trap | start",
        })
    }
}

/// A lifetime in seconds, bytes or packets. 0 is no limit.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash)]
pub(crate) struct Limit {
    pub(crate) rekey: u64,
    pub(crate) life: u64,
    /// The most that chance takes off `rekey`.
    pub(crate) jitter: u64,
}

#[derive(Clone, Copy, Default)]
struct GivenLimit {
    rekey: Option<u64>,
    life: Option<u64>,
    jitter: Option<u64>,
}

impl GivenLimit {
    fn complete(self, default_rekey: u64, release: &Release) -> Limit {
        // A hard limit is 110% of the soft one, whichever of the two was given.
        let derived = self.life.filter(|_| release.derives_rekey_from_life);
        let rekey = self.rekey.or(derived.map(|life| (life as f64 / 1.1) as u64));
        let rekey = rekey.unwrap_or(default_rekey);
        let life = self.life.unwrap_or(rekey.saturating_add(rekey / 10));
        Limit { rekey, life, jitter: self.jitter.unwrap_or(life.saturating_sub(rekey)) }
    }
}

#[derive(Clone, Debug, Default, PartialEq, Eq, Hash)]
pub(crate) struct ChildConfig {
    pub(crate) name: Arc<str>,
    pub(crate) mode: Mode,
    is_proxy: bool,
    pub(crate) proposals: Vec<Proposal>,
    pub(crate) selectors: [Vec<Selector>; 2],
    pub(crate) time: Limit,
    pub(crate) bytes: Limit,
    pub(crate) packets: Limit,
    pub(crate) start_action: Action,
    pub(crate) dpd_action: Action,
    pub(crate) close_action: Action,
    pub(crate) compresses: bool,
    pub(crate) inactivity: u32,
    pub(crate) reqid: u32,
    /// Inbound, then outbound.
    pub(crate) marks: [Mark; 2],
    pub(crate) interface_ids: [u32; 2],
    pub(crate) priority: u32,
    pub(crate) interface: Option<String>,
    pub(crate) label: Option<String>,
    pub(crate) gaps: Gaps,
    pub(super) hidden: Hidden,
}

impl ChildConfig {
    pub(crate) fn mode_name(&self) -> &'static str {
        let mut names = MODES.iter().filter(|(_, mode)| *mode == self.mode);
        // Transport mode has two names, of which the proxy has the second.
        if self.is_proxy { names.next_back() } else { names.next() }.map_or("", |(name, _)| name)
    }

    pub(crate) fn nameless(&self) -> Self {
        Self { name: Arc::default(), ..self.clone() }
    }

    pub(crate) fn has_updown_script(&self) -> bool {
        self.hidden.0.contains_key("updown")
    }

    /// Whether it is a policy that no SA ever serves.
    pub(crate) fn is_shunt(&self) -> bool {
        matches!(self.mode, Mode::Pass | Mode::Drop)
    }

    /// One side's selectors in an SA or a trap, where that side has these addresses.
    pub(crate) fn selectors_for(&self, side: usize, hosts: &[IpAddr]) -> Vec<Selector> {
        let mut derived = self.derive_selectors(side, hosts, true);
        derived.sort_by_key(Selector::sort_key);
        derived
    }

    /// The same in the configuration's order, for an offer or to narrow the other end's.
    pub(crate) fn derive_selectors(
        &self,
        side: usize,
        hosts: &[IpAddr],
        is_offer: bool,
    ) -> Vec<Selector> {
        // Transport mode protects only the hosts themselves, so even a subnet narrows to them.
        let is_host_to_host = is_offer && self.mode == Mode::Transport && !self.is_proxy;
        let mut derived = Vec::new();
        for &selector in &self.selectors[side] {
            if !selector.is_dynamic() && !is_host_to_host {
                derived.push(selector);
                continue;
            }
            derived.extend(hosts.iter().filter_map(|&host| match host.is_unspecified() {
                true if !selector.is_dynamic() => Some(selector),
                false if !selector.is_dynamic() && !selector.includes(host) => None,
                _ => Some(selector.narrowed_to(host)),
            }));
        }
        without_redundant(&derived)
    }

    fn option(&mut self, key: &str, value: Value) -> Result<(), Rejection> {
        let (hidden, is_newer) = (&mut self.hidden, value.release.has_newer_options);
        match key {
            "mode" => {
                self.mode =
                    valid(value.look_up(MODES).filter(|it| is_newer || *it != Mode::Iptfs))?;
                self.is_proxy |= value.one_of(&["transport_proxy"]).is_some();
            }
            "start_action" => self.start_action = valid(Action::parse(value))?,
            "dpd_action" => self.dpd_action = valid(Action::parse(value))?,
            "close_action" => self.close_action = valid(Action::parse(value))?,
            // Once it is on, a later `no` does not turn it off.
            "ipcomp" => self.compresses |= valid(value.boolean())?,
            "inactivity" => self.inactivity = valid(value.seconds())? as u32,
            "reqid" => self.reqid = valid(value.count32())?,
            "mark_in" => self.marks[LOCAL] = valid(value.mark())?,
            "mark_out" => self.marks[REMOTE] = valid(value.mark())?,
            "if_id_in" => self.interface_ids[LOCAL] = valid(value.interface_id())?,
            "if_id_out" => self.interface_ids[REMOTE] = valid(value.interface_id())?,
            "priority" => self.priority = valid(value.count32())?,
            "interface" => self.interface = Some(valid(value.text())?.into()),
            "label" => {
                let label = value.text_within(TEXT_LENGTH).filter(|label| !label.is_empty());
                // Without SELinux, charon shows a label in hex with its final NUL.
                self.label = Some(hex::encode(valid(label)?) + "00");
            }
            "label_mode" => {
                valid(value.one_of(&["system", "simple"]))?;
            }
            "hostaccess" | "policies_fwd_out" | "mark_in_sa" | "sha256_96" => {
                hidden.set(key, valid(value.boolean())?, false);
            }
            "icmp" if is_newer => hidden.set(key, valid(value.boolean())?, false),
            "per_cpu_sas" if is_newer => match value.one_of(&["encap"]) {
                Some(_) => hidden.set(key, 2, 0),
                None => hidden.set(key, u8::from(valid(value.boolean())?), 0),
            },
            "policies" | "copy_df" | "copy_ecn" => hidden.set(key, valid(value.boolean())?, true),
            "updown" => hidden.set(key, Some(valid(value.text())?), None),
            "replay_window" => hidden.set(key, valid(value.count32())?, DEFAULT_REPLAY_WINDOW),
            "set_mark_in" | "set_mark_out" => {
                hidden.set(key, valid(value.mark_to_set())?, Mark::default());
            }
            "tfc_padding" if value.bytes == b"mtu" => hidden.set(key, u32::MAX, 0),
            "tfc_padding" => hidden.set(key, valid(value.count32())?, 0),
            "hw_offload" => hidden.set(key, valid(value.one_of(value.release.hw_offload))?, "no"),
            "copy_dscp" => {
                hidden.set(key, valid(value.one_of(&["out", "in", "yes", "no"]))?, "out")
            }
            _ => return Err(Rejection::Unknown),
        }
        Ok(())
    }
}

/// Takes the nine options from `rekey_time` to `rand_packets`, and gives `None` for any other.
fn limit(limits: &mut [GivenLimit; 3], key: &str, value: Value) -> Option<Result<(), Rejection>> {
    let [time, bytes, packets] = limits;
    let (bound, unit) = key.split_once('_')?;
    let (limit, number) = match unit {
        "time" => (time, value.seconds()),
        "bytes" => (bytes, value.size()),
        "packets" => (packets, value.long_count()),
        _ => return None,
    };
    let (field, is_literal) = match bound {
        "rekey" => (&mut limit.rekey, !value.release.derives_rekey_from_life),
        "life" => (&mut limit.life, false),
        "rand" => (&mut limit.jitter, false),
        _ => return None,
    };
    let given = match given(number) {
        Ok(given) => given,
        Err(rejection) => return Some(Err(rejection)),
    };
    // In 5.9, a rekey limit with all bits set is a number like any other.
    *field = if is_literal { number } else { given };
    Some(Ok(()))
}

impl Loader<'_, '_> {
    pub(super) fn child(&mut self, name: &str) -> Result<ChildConfig, Refusal> {
        let mut child = ChildConfig { name: name.into(), ..ChildConfig::default() };
        let mut limits = [GivenLimit::default(); 3];
        while let Some(item) = self.reader.next_option()? {
            child.gaps.note(&item);
            let (key, outcome) = match item {
                Item::Value(key, value) => (
                    key,
                    limit(&mut limits, key, value).unwrap_or_else(|| child.option(key, value)),
                ),
                Item::Listed(key, value) => (key, self.child_item(&mut child, key, value)),
                Item::Section(_) => continue,
            };
            outcome.map_err(|rejection| rejection.of(key, "config"))?;
        }
        for selectors in &mut child.selectors {
            let is_open = selectors.is_empty();
            *selectors =
                if is_open { vec![Selector::DYNAMIC] } else { without_redundant(selectors) };
        }
        if child.proposals.is_empty() {
            child.proposals = vec![Proposal::default_for(Protocol::Esp, true, self.release)];
        }
        let [time, bytes, packets] = limits;
        child.time = time.complete(DEFAULT_REKEY_TIME, self.release);
        child.bytes = bytes.complete(0, self.release);
        child.packets = packets.complete(0, self.release);
        Ok(child)
    }

    fn child_item(
        &mut self,
        child: &mut ChildConfig,
        list: &str,
        value: Value,
    ) -> Result<(), Rejection> {
        match list {
            "esp_proposals" => self.proposal(&mut child.proposals, Protocol::Esp, value),
            "ah_proposals" => self.proposal(&mut child.proposals, Protocol::Ah, value),
            "local_ts" => push(&mut child.selectors[LOCAL], valid(value.selector())?),
            "remote_ts" => push(&mut child.selectors[REMOTE], valid(value.selector())?),
            _ => Err(Rejection::Unknown),
        }
    }
}
