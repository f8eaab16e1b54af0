//! A connection's own options.

use std::net::IpAddr;
use std::sync::{Arc, OnceLock};

use super::{
    AuthClass, ChildConfig, Gaps, Hidden, Item, LOCAL, Loader, Proposal, Protocol, REMOTE,
    Rejection, Round, digest, given, push, valid,
};
use crate::vici::request::Refusal;
use crate::vici::value::{Identity, Value, host, strip_prefix, tokens};

const DEFAULT_REKEY_TIME: u64 = 4 * 3600;
const IKE_PORT: u16 = 500;
const ADDRESS_LENGTH: usize = 63;

/// What happens when a peer that has an SA makes another.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash)]
pub(crate) enum Unique {
    Never,
    #[default]
    No,
    Replace,
    Keep,
}

impl Unique {
    const WORDS: [(&str, Self); 4] = [
        ("NEVER", Self::Never),
        ("NO", Self::No),
        ("REPLACE", Self::Replace),
        ("KEEP", Self::Keep),
    ];

    pub(crate) fn word(self) -> &'static str {
        let (word, _) = Self::WORDS[self as usize];
        word
    }
}

/// When the daemon sends its certificate.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub(crate) enum CertificatePolicy {
    #[default]
    IfAsked,
    Always,
    Never,
}

#[derive(Clone, Debug)]
pub(crate) struct Connection {
    pub(crate) ike: Arc<IkeConfig>,
    pub(crate) children: Vec<Arc<ChildConfig>>,
}

impl Connection {
    /// A gateway's many connections mostly differ in one part, and need the others only once.
    pub(crate) fn share_parts_with(&mut self, other: &Self) {
        fn share<T: PartialEq + Clone>(ours: &mut [T], theirs: &[T]) {
            for (ours, theirs) in ours.iter_mut().zip(theirs).filter(|(a, b)| *a == *b) {
                *ours = theirs.clone();
            }
        }
        share(&mut self.children, &other.children);
        if let Some(ike) = Arc::get_mut(&mut self.ike) {
            share(&mut ike.rounds, &other.ike.rounds);
            share(&mut ike.proposals, &other.ike.proposals);
        }
    }

    /// Leaves the children to the SAs that outlive the connection.
    pub(crate) fn retire(self) {
        self.ike.last_children.get_or_init(|| self.children.into());
    }
}

#[derive(Clone, Debug, Default)]
pub(crate) struct IkeConfig {
    pub(crate) name: Arc<str>,
    /// Equal for configurations that charon takes for the same, whatever their names and children.
    pub(crate) digest: u64,
    pub(crate) version: u32,
    /// Each side's addresses and host names, joined by commas.
    addresses: [String; 2],
    pub(crate) ports: [u16; 2],
    pub(crate) rounds: [Arc<[Round]>; 2],
    pub(crate) proposals: Vec<Proposal>,
    pub(crate) virtual_ips: Vec<IpAddr>,
    pub(super) pools: Vec<String>,
    pub(crate) is_aggressive: bool,
    pub(crate) forces_encapsulation: bool,
    pub(crate) has_mobike: bool,
    pub(crate) requests_certificates: bool,
    /// Whether the first child has an exchange of its own.
    pub(crate) starts_childless: bool,
    pub(crate) insists_on_childless: bool,
    /// The children that it had when it was unloaded or replaced. Its SAs still accept those.
    pub(crate) last_children: OnceLock<Box<[Arc<ChildConfig>]>>,
    pub(crate) unique: Unique,
    pub(crate) keying_tries: u32,
    pub(crate) dpd_delay: u32,
    pub(crate) dpd_timeout: u32,
    pub(crate) rekey_time: u32,
    pub(crate) reauth_time: u32,
    pub(crate) over_time: u32,
    pub(crate) jitter: u32,
    pub(crate) ppk_id: Option<Identity>,
    pub(crate) requires_ppk: bool,
    pub(crate) interface_ids: [u32; 2],
    pub(crate) sends_certificate: CertificatePolicy,
    pub(crate) gaps: Gaps,
}

impl IkeConfig {
    pub(crate) fn addresses(&self, side: usize) -> impl Iterator<Item = &str> {
        tokens(&self.addresses[side], ',')
    }

    /// The first of its own addresses that is one host, of the family of `remote`.
    pub(crate) fn local_address(&self, remote: IpAddr) -> Option<IpAddr> {
        let fits = |one: &IpAddr| !one.is_unspecified() && one.is_ipv4() == remote.is_ipv4();
        self.addresses(LOCAL).filter_map(host).find(fits)
    }

    /// IKEv1 has one method for both ends, which XAuth may follow. `None` if the rounds make none.
    pub(crate) fn ikev1_method(&self) -> Option<AuthClass> {
        use AuthClass::{PublicKey, SharedKey, Xauth};
        let [local, remote] = self.rounds.each_ref().map(|rounds| {
            let mut classes =
                rounds.iter().map(|round| round.class).filter(|it| *it != AuthClass::Any);
            (classes.next(), classes.next())
        });
        match (local, remote) {
            ((Some(Xauth), None), (Some(PublicKey), None)) => Some(Xauth),
            ((Some(PublicKey), None), (Some(Xauth), None)) => Some(Xauth),
            ((own @ Some(PublicKey | SharedKey), next), (theirs, their_next)) if own == theirs => {
                own.filter(|_| {
                    next.or(their_next).is_none() || [next, their_next].contains(&Some(Xauth))
                })
            }
            _ => None,
        }
    }

    /// Which ends follow their first round with XAuth, as part of IKEv1's method.
    pub(crate) fn xauth_ends(&self) -> [bool; 2] {
        let is_xauth = |round: &Round| round.class == AuthClass::Xauth;
        self.rounds.each_ref().map(|rounds| rounds.iter().any(is_xauth))
    }

    pub(crate) fn pools(&self) -> impl Iterator<Item = &str> {
        self.pools.iter().flat_map(|item| tokens(item, ','))
    }
}

/// A connection while it is being read.
#[derive(Default)]
struct Draft {
    ike: IkeConfig,
    children: Vec<Arc<ChildConfig>>,
    addresses: [Vec<String>; 2],
    rounds: [Vec<Round>; 2],
    rekey_time: Option<u64>,
    reauth_time: Option<u64>,
    over_time: Option<u64>,
    jitter: Option<u64>,
    mediates: bool,
    is_mediated: bool,
    has_mediation_peer: bool,
    hidden: Hidden,
}

impl Draft {
    fn option(&mut self, key: &str, value: Value) -> Result<(), Rejection> {
        let Self { ike, hidden, .. } = self;
        // The first of the words is the default.
        let mut choice = |words: &[&'static str]| {
            valid(value.one_of(words)).inspect(|&word| hidden.set(key, word, words[0]))
        };
        match key {
            "version" => ike.version = valid(value.count32())?,
            "aggressive" => ike.is_aggressive = valid(value.boolean())?,
            "encap" => ike.forces_encapsulation = valid(value.boolean())?,
            "mobike" => ike.has_mobike = valid(value.boolean())?,
            "send_certreq" => ike.requests_certificates = valid(value.boolean())?,
            "dpd_delay" => ike.dpd_delay = valid(value.seconds())? as u32,
            "dpd_timeout" => ike.dpd_timeout = valid(value.seconds())? as u32,
            "keyingtries" => ike.keying_tries = valid(value.count32())?,
            "unique" => ike.unique = valid(value.look_up(&Unique::WORDS))?,
            "local_port" => {
                let port = valid(value.count32())?;
                ike.ports[LOCAL] = if port == 0 { IKE_PORT } else { port as u16 };
            }
            "remote_port" => ike.ports[REMOTE] = valid(value.count32())? as u16,
            "ppk_id" => ike.ppk_id = Some(valid(value.identity())?),
            "ppk_required" if value.release.keeps_ppk_required => {
                ike.requires_ppk |= valid(value.boolean())?;
            }
            "ppk_required" => ike.requires_ppk = valid(value.boolean())?,
            "if_id_in" => ike.interface_ids[LOCAL] = valid(value.interface_id())?,
            "if_id_out" => ike.interface_ids[REMOTE] = valid(value.interface_id())?,
            "rekey_time" => self.rekey_time = given(value.seconds())?,
            "reauth_time" => self.reauth_time = given(value.seconds())?,
            "over_time" => self.over_time = given(value.seconds())?,
            "rand_time" => self.jitter = given(value.seconds())?,
            "childless" => {
                let how = choice(value.release.childless)?;
                ike.insists_on_childless = how == "force";
                ike.starts_childless = matches!(how, "force" | "prefer");
            }
            "fragmentation" => {
                choice(&["yes", "accept", "no", "force"])?;
            }
            "send_cert" => {
                ike.sends_certificate = match choice(&["ifasked", "always", "never"])? {
                    "always" => CertificatePolicy::Always,
                    "never" => CertificatePolicy::Never,
                    _ => CertificatePolicy::IfAsked,
                };
            }
            "ocsp" => {
                choice(value.release.ocsp.ok_or(Rejection::Unknown)?)?;
            }
            "pull" => hidden.set(key, valid(value.boolean())?, true),
            "dscp" => {
                valid(value.binary())?;
            }
            "mediation" => self.mediates = valid(value.boolean())?,
            "mediated_by" => {
                hidden.set(key, Some(valid(value.text())?), None);
                self.is_mediated = true;
            }
            "mediation_peer" => {
                valid(value.identity())?;
                self.has_mediation_peer = true;
            }
            _ => return Err(Rejection::Unknown),
        }
        Ok(())
    }

    fn complete_times(&mut self) {
        // The default rekey time holds only if neither time is given.
        let (rekey, reauth) = match (self.rekey_time, self.reauth_time) {
            (None, None) => (DEFAULT_REKEY_TIME, 0),
            (rekey, reauth) => (rekey.unwrap_or(0), reauth.unwrap_or(0)),
        };
        let over = self.over_time.unwrap_or(rekey.max(reauth) / 10);
        let soonest = [rekey, reauth].into_iter().filter(|&time| time != 0).min().unwrap_or(0);
        let jitter = self.jitter.unwrap_or(over.min(soonest / 2));
        let ike = &mut self.ike;
        [ike.rekey_time, ike.reauth_time, ike.over_time, ike.jitter] =
            [rekey, reauth, over, jitter].map(|time| time as u32);
    }

    fn mediation_mistake(&self) -> Option<&'static str> {
        let has_remote_id = self.rounds[REMOTE].first().is_some_and(|round| round.id.is_some());
        match self.is_mediated {
            true if self.mediates => {
                Some("a mediation connection cannot be a mediated connection at the same time")
            }
            true if !self.has_mediation_peer && !has_remote_id => {
                Some("mediation peer or remote identity missing for mediated connection")
            }
            _ => None,
        }
    }

    fn finish(mut self) -> Connection {
        self.complete_times();
        let mut ike = self.ike;
        ike.addresses = self
            .addresses
            .map(|items| if items.is_empty() { "%any".into() } else { items.join(",") });
        for rounds in &mut self.rounds {
            // A side without a section still has one round, which takes any authentication.
            rounds.resize_with(rounds.len().max(1), Round::default);
            for round in rounds {
                round.listed.shrink_to_fit();
                ike.gaps.absorb(round.gaps, !round.constraints.is_empty());
            }
        }
        ike.rounds = self.rounds.map(Arc::from);
        if ike.dpd_timeout != 0 {
            ike.dpd_timeout = ike.dpd_timeout.max(ike.dpd_delay);
        }
        if self.mediates {
            ike.unique = Unique::Replace;
        }
        let rounds =
            ike.rounds.each_ref().map(|all| all.iter().map(Round::digest).collect::<Vec<_>>());
        ike.digest = digest((
            (ike.version, &ike.addresses, ike.ports, rounds, &ike.proposals, &ike.virtual_ips),
            (ike.pools().collect::<Vec<_>>(), ike.unique, ike.keying_tries, ike.dpd_delay),
            [
                ike.is_aggressive,
                ike.forces_encapsulation,
                ike.has_mobike,
                ike.requests_certificates,
            ],
            [ike.rekey_time, ike.reauth_time, ike.over_time, ike.jitter],
            (&ike.ppk_id, ike.requires_ppk, ike.interface_ids, self.mediates, self.hidden),
        ));
        ike.proposals.shrink_to_fit();
        self.children.shrink_to_fit();
        Connection { ike: Arc::new(ike), children: self.children }
    }
}

impl Loader<'_, '_> {
    /// Reads the section that the reader has just entered.
    pub(crate) fn connection(&mut self, name: &str) -> Result<Connection, Refusal> {
        let ike = IkeConfig {
            name: name.into(),
            version: self.release.default_ike_version,
            ports: [IKE_PORT; 2],
            has_mobike: true,
            requests_certificates: true,
            keying_tries: 1,
            ..IkeConfig::default()
        };
        let mut draft = Draft { ike, ..Draft::default() };
        while let Some(item) = self.reader.next()? {
            draft.ike.gaps.note(&item);
            let (key, outcome) = match item {
                Item::Value(key, value) => (key, draft.option(key, value)),
                Item::Listed(key, value) => (key, self.connection_item(&mut draft, key, value)),
                Item::Section(name) => (name, self.connection_section(&mut draft, name)),
            };
            outcome.map_err(|rejection| rejection.of(key, "config"))?;
        }
        for rounds in &mut draft.rounds {
            rounds.sort_by_key(|round| round.number);
        }
        if draft.ike.proposals.is_empty() {
            draft.ike.proposals = vec![Proposal::default_for(Protocol::Ike, false, self.release)];
        }
        if draft.is_mediated
            && !draft.mediates
            && !draft.has_mediation_peer
            && !self.release.explains_mediation
        {
            return Err(Refusal::malformed().because_unsupported(
                "mediated_by without mediation_peer, at which this release crashes",
            ));
        }
        match draft.mediation_mistake() {
            Some(mistake) if self.release.explains_mediation => Err(mistake.into()),
            Some(mistake) => {
                self.notes.push(format!("{mistake}, config discarded"));
                Err(Refusal::malformed())
            }
            None => Ok(draft.finish()),
        }
    }

    fn connection_item(
        &mut self,
        draft: &mut Draft,
        list: &str,
        value: Value,
    ) -> Result<(), Rejection> {
        match list {
            "local_addrs" => push(&mut draft.addresses[LOCAL], valid(value.text())?.into()),
            "remote_addrs" => push(&mut draft.addresses[REMOTE], valid(value.text())?.into()),
            "pools" => push(&mut draft.ike.pools, valid(value.text())?.into()),
            "proposals" => self.proposal(&mut draft.ike.proposals, Protocol::Ike, value),
            "vips" => {
                let address = value.text_within(ADDRESS_LENGTH).and_then(host);
                push(&mut draft.ike.virtual_ips, valid(address)?)
            }
            _ => Err(Rejection::Unknown),
        }
    }

    fn connection_section(&mut self, draft: &mut Draft, name: &str) -> Result<(), Rejection> {
        if name.eq_ignore_ascii_case("children") {
            while let Some(name) = self.reader.next_section()? {
                push(&mut draft.children, Arc::new(self.child(name)?))?;
            }
            return Ok(());
        }
        // Only the start of the name counts, so that there can be `local-1` and `local-2`.
        match ["local", "remote"].iter().position(|side| strip_prefix(name, side).is_some()) {
            Some(side) => push(&mut draft.rounds[side], self.round()?),
            None => Err(Refusal::from(format!("invalid section: {name}")).into()),
        }
    }
}
