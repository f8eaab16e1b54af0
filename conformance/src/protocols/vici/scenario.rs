//! What a scenario can say to charon. The actions are named as the methods of `Charon` are.

use std::net::{IpAddr, SocketAddr};

use anyhow::Result;
use serde::Deserialize;
use serde_json::{Map, Value};
use wiredouble::vici::{Charon, CharonModel, Message, Packet, Peer, Request, Traffic};

use super::{Vici, views};
use crate::emulator::scenario::{Secrets, Vocabulary, bytes_in};
use crate::emulator::{EmulatorOptions, Running};

#[derive(Default, Deserialize)]
#[serde(deny_unknown_fields)]
pub(crate) struct Options {
    threads: Option<usize>,
    #[serde(default)]
    plugins: Vec<String>,
    #[serde(default)]
    addresses: Vec<IpAddr>,
}

#[derive(Clone, Deserialize)]
#[serde(rename_all = "snake_case", deny_unknown_fields)]
pub(crate) enum Action {
    Command {
        command: String,
        #[serde(default)]
        message: Body,
    },
    PeerCommand {
        command: String,
        #[serde(default)]
        message: Body,
    },
    Emit {
        event: String,
        #[serde(default)]
        message: Body,
    },
    SeedTunnels {
        connection: String,
        count: Option<usize>,
    },
    SetPeer {
        connection: Option<String>,
        #[serde(default)]
        peer: Behaviour,
        #[serde(default)]
        behind_nat: bool,
        at: Option<IpAddr>,
        identified_as: Option<String>,
        #[serde(default)]
        assigning: Vec<IpAddr>,
    },
    PeerConnects {
        connection: String,
    },
    PeerDeletes {
        ike_sa: u32,
    },
    PeerDeletesChild {
        child_sa: u32,
    },
    PeerRekeys {
        ike_sa: u32,
    },
    PeerRekeysChild {
        child_sa: u32,
    },
    PeerDies {
        ike_sa: u32,
    },
    PeerMoves {
        ike_sa: u32,
        to: SocketAddr,
    },
    AddTraffic {
        child_sa: u32,
        #[serde(default)]
        bytes_in: u64,
        #[serde(default)]
        packets_in: u64,
        #[serde(default)]
        bytes_out: u64,
        #[serde(default)]
        packets_out: u64,
    },
    TriggerTrap {
        connection: String,
        child: String,
    },
    Sas {},
    Sa {
        ike_sa: u32,
    },
    Connections {},
}

#[derive(Clone, Copy, Default, Deserialize)]
#[serde(rename_all = "snake_case")]
pub(crate) enum Behaviour {
    #[default]
    Accepting,
    Silent,
    RejectingKey,
    RejectingProposal,
    RejectingChildProposal,
    RejectingSelectors,
}

impl Behaviour {
    fn peer(self) -> Peer {
        match self {
            Self::Accepting => Peer::accepting(),
            Self::Silent => Peer::silent(),
            Self::RejectingKey => Peer::rejecting_key(),
            Self::RejectingProposal => Peer::rejecting_proposal(),
            Self::RejectingChildProposal => Peer::rejecting_child_proposal(),
            Self::RejectingSelectors => Peer::rejecting_selectors(),
        }
    }
}

/// A message: a table, or its text form.
#[derive(Clone, Default, Deserialize)]
#[serde(try_from = "Value")]
pub(crate) struct Body(Message);

impl TryFrom<Value> for Body {
    type Error = String;

    fn try_from(value: Value) -> Result<Self, String> {
        let message = match (&value, bytes_in(&value)) {
            (Value::Object(table), None) => section(table)?,
            (_, Some(text)) => (String::from_utf8(text?)
                .or(Err("a message's text must be UTF-8"))?)
            .parse()
            .map_err(|error| format!("in this message, {error}"))?,
            _ => return Err("expected a message: a table, or its text form".into()),
        };
        message.encode(&mut Default::default()).map_err(|error| error.to_string())?;
        Ok(Self(message))
    }
}

fn section(table: &Map<String, Value>) -> Result<Message, String> {
    table.iter().try_fold(Message::new(), |message, (key, value)| {
        let bytes = |value: &Value| match value {
            Value::Bool(is_yes) => Ok(if *is_yes { "yes" } else { "no" }.into()),
            _ => bytes_in(value).unwrap_or_else(|| Err(format!("write {key} with strings"))),
        };
        Ok(match value {
            Value::Array(items) => {
                message.list(key, items.iter().map(bytes).collect::<Result<Vec<_>, _>>()?)
            }
            Value::Object(table) if !table.contains_key("$hex") => {
                message.section(key, section(table)?)
            }
            _ => message.value(key, bytes(value)?),
        })
    })
}

/// A packet in its text form, or a message, which is a command's response.
#[derive(Clone, Deserialize)]
#[serde(try_from = "Value")]
pub(crate) struct Reply(Packet);

impl TryFrom<Value> for Reply {
    type Error = String;

    fn try_from(value: Value) -> Result<Self, String> {
        let names_its_type = |text: &&str| {
            ["CMD_", "EVENT"].iter().any(|start| text.trim_start().starts_with(start))
        };
        let packet: Packet = match value.as_str().filter(names_its_type) {
            Some(text) => text.parse().map_err(|error| format!("in this packet, {error}"))?,
            None => Body::try_from(value)?.0.into(),
        };
        packet.encode(&mut Default::default()).map_err(|error| error.to_string())?;
        Ok(Self(packet))
    }
}

impl From<Reply> for Packet {
    fn from(reply: Reply) -> Self {
        reply.0
    }
}

impl Vocabulary for Vici {
    type Model = CharonModel;
    type Handle = Charon;
    type Options = Options;
    type Action = Action;
    type Reply = Reply;

    fn start(options: &EmulatorOptions, own: &Options) -> Result<Running<Charon>> {
        let builder = Charon::builder().plugins(&own.plugins).addresses(own.addresses.clone());
        let builder =
            own.threads.into_iter().fold(builder, |builder, count| builder.threads(count));
        super::start(builder, options).map(Running::new)
    }

    fn perform(charon: &Charon, action: Action) -> Result<Value> {
        Ok(match action {
            Action::Command { command, message } => {
                views::streamed(&charon.command(&command, message.0)?)
            }
            Action::PeerCommand { command, message } => {
                views::streamed(&charon.peer_command(&command, message.0)?)
            }
            Action::Emit { event, message } => charon.emit(&event, message.0)?.into(),
            Action::SeedTunnels { connection, count } => {
                charon.seed_tunnels(&connection, count.unwrap_or(1))?.into()
            }
            Action::SetPeer { connection, peer, behind_nat, at, identified_as, assigning } => {
                let peer = if behind_nat { peer.peer().behind_nat() } else { peer.peer() };
                let peer = at.into_iter().fold(peer, Peer::at);
                let peer = identified_as.into_iter().fold(peer, Peer::identified_as);
                let peer = assigning.into_iter().fold(peer, Peer::assigning);
                match connection {
                    Some(connection) => charon.set_peer_of(&connection, peer),
                    None => charon.set_peer(peer),
                }
                Value::Null
            }
            Action::PeerConnects { connection } => charon.peer_connects(&connection)?.into(),
            Action::PeerDeletes { ike_sa } => charon.peer_deletes(ike_sa)?.into(),
            Action::PeerDeletesChild { child_sa } => charon.peer_deletes_child(child_sa)?.into(),
            Action::PeerRekeys { ike_sa } => charon.peer_rekeys(ike_sa)?.into(),
            Action::PeerRekeysChild { child_sa } => charon.peer_rekeys_child(child_sa)?.into(),
            Action::PeerDies { ike_sa } => charon.peer_dies(ike_sa)?.into(),
            Action::PeerMoves { ike_sa, to } => charon.peer_moves(ike_sa, to)?.into(),
            Action::AddTraffic { child_sa, bytes_in, packets_in, bytes_out, packets_out } => {
                let received = Traffic::new().received(bytes_in, packets_in);
                charon.add_traffic(child_sa, received.sent(bytes_out, packets_out))?.into()
            }
            Action::TriggerTrap { connection, child } => {
                charon.trigger_trap(&connection, &child)?.into()
            }
            Action::Sas {} => charon.sas().iter().map(views::ike_sa).collect(),
            Action::Sa { ike_sa } => charon.sa(ike_sa).as_ref().map(views::ike_sa).into(),
            Action::Connections {} => charon.connections().into(),
        })
    }

    fn arguments(request: &Request, secrets: Secrets) -> Value {
        views::arguments(request, secrets)
    }

    fn reply(reply: &Packet, _: Secrets) -> Map<String, Value> {
        views::reply(reply)
    }
}
