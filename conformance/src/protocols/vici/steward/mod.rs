//! Looks after a charon that belongs to someone.

mod hazard;
mod listing;
mod state;

use anyhow::Result;
use bytes::BytesMut;
use wiredouble::vici::Message;
use wiredouble::vici::wire::{Element, Elements, Packet, PacketType, split_frame};

use self::state::{MOST_LISTED, TABLES};
use super::Vici;
use crate::protocol::{Change, Holdings, Plan, Steward, Thing};
use crate::wire::{Inspector, Measure, Premise};

const POLICY: &str = "policy";
const SA: &str = "IKE SA of";

pub(super) static PREMISES: &[Premise] = &[
    Premise {
        form: "plugin NAME",
        contradiction: |daemon, name| {
            let is_loaded = state::plugins(daemon)?.iter().any(|plugin| plugin == name);
            Ok((!is_loaded).then(|| "it is not loaded".into()))
        },
    },
    Premise {
        form: "no plugin NAME",
        contradiction: |daemon, name| {
            let is_loaded = state::plugins(daemon)?.iter().any(|plugin| plugin == name);
            Ok(is_loaded.then(|| "it is loaded".into()))
        },
    },
    Premise {
        form: "nothing loaded",
        contradiction: |daemon, _| {
            Ok(state::first_possession(daemon)?.map(|possession| format!("it has {possession}")))
        },
    },
    Premise {
        form: "no SA",
        contradiction: |daemon, _| {
            Ok(state::sas(daemon)?.first().map(|name| format!("it has an SA of {name}")))
        },
    },
    Premise {
        form: "few SAs",
        contradiction: |daemon, _| {
            let has_many = state::sas(daemon)?.len() > MOST_LISTED;
            Ok(has_many.then(|| format!("it has more than {MOST_LISTED}")))
        },
    },
];

pub(super) static MEASURES: &[Measure] =
    &[Measure { name: "$sas", take: |daemon| Ok(state::sas(daemon)?.len()) }];

/// A request of a plan.
struct Command {
    name: String,
    /// The top-level sections, which name what a `load-conn` and its like load.
    sections: Vec<String>,
    /// The keys and lists at every depth, with the keys' values.
    arguments: Vec<(String, String)>,
}

impl Command {
    /// charon acts on what precedes a fault in a body, so the longest sound beginning counts.
    fn read(name: &str, body: &[u8]) -> Self {
        let mut command = Self { name: name.into(), sections: Vec::new(), arguments: Vec::new() };
        let mut depth = 0_usize;
        for element in Elements::new(body).map_while(Result::ok) {
            match element {
                Element::SectionStart(name) => {
                    if depth == 0 {
                        command.sections.push(name.into());
                    }
                    depth += 1;
                }
                Element::SectionEnd => depth = depth.saturating_sub(1),
                Element::KeyValue(key, value) => {
                    command.arguments.push((key.into(), String::from_utf8_lossy(value).into()));
                }
                Element::ListStart(name) => command.arguments.push((name.into(), String::new())),
                _ => {}
            }
        }
        command
    }

    /// charon reads most keys in any case.
    fn values(&self, key: &str) -> impl Iterator<Item = &String> {
        let matching = self.arguments.iter().filter(move |(own, _)| own.eq_ignore_ascii_case(key));
        matching.map(|(_, value)| value)
    }

    fn has(&self, key: &str) -> bool {
        self.values(key).next().is_some()
    }

    /// The names under which it may load or unload something.
    fn names(&self) -> impl Iterator<Item = &String> {
        self.sections.iter().chain(self.values("name")).chain(self.values("id"))
    }

    fn may_name(&self, name: &str) -> bool {
        self.names().any(|own| own == name)
    }
}

fn commands(plan: &Plan) -> Vec<Command> {
    let mut commands = Vec::new();
    for stream in &plan.streams {
        let mut rest = BytesMut::from(&stream[..]);
        while let Ok(Some(payload)) = split_frame(&mut rest) {
            if let Ok((PacketType::CmdRequest, name, body)) = Packet::split_payload(&payload) {
                commands.push(Command::read(name, body));
            }
        }
    }
    commands
}

impl Steward for Vici {
    fn probes(&self) -> &'static [&'static str] {
        &["CMD_REQUEST version", "CMD_REQUEST wd-none"]
    }

    fn hazard(&self, plan: &Plan, daemon: &mut Inspector<'_>) -> Result<Option<String>> {
        hazard::hazard(plan, &commands(plan), daemon)
    }

    /// Only what the plan names is watched, since the owner may be loading things meanwhile.
    fn holdings(&self, plan: &Plan, daemon: &mut Inspector<'_>) -> Result<Holdings> {
        let (commands, mut holdings) = (commands(plan), Holdings::new());
        let called = |name: &'static str| commands.iter().filter(move |it| it.name == name);
        let mut note = |kind, name: &String, present: &[String]| {
            holdings.insert(Thing::new(kind, name), present.contains(name).then(|| "there".into()));
        };
        for table in TABLES.iter().filter(|table| called(table.load).next().is_some()) {
            let present = table.names(daemon)?;
            // A key gets its name from the daemon.
            let made: Vec<_> = match table.load {
                "load-key" => present.iter().collect(),
                "load-shared" => called(table.load).flat_map(|it| it.values("id")).collect(),
                _ => called(table.load).flat_map(|it| &it.sections).collect(),
            };
            for name in made {
                note(table.kind, name, &present);
            }
        }
        let starts_by_itself = called("load-conn").any(|command| command.has("start_action"));
        if starts_by_itself || called("initiate").chain(called("install")).next().is_some() {
            let connections: Vec<_> = called("load-conn").flat_map(|it| &it.sections).collect();
            if !connections.is_empty() {
                let (sas, policies) = (state::sas(daemon)?, state::policies(daemon)?);
                for connection in connections {
                    note(SA, connection, &sas);
                    let prefix = format!("{connection}/");
                    for policy in policies.iter().filter(|name| name.starts_with(&prefix)) {
                        note(POLICY, policy, &policies);
                    }
                }
            }
        }
        Ok(holdings)
    }

    fn undo(&self, Change { thing, was, .. }: &Change) -> Option<Vec<u8>> {
        let (command, arguments) = match thing.kind {
            _ if was.is_some() => return None,
            SA => ("terminate", Message::new().value("ike", &thing.name).value("force", "yes")),
            POLICY => {
                let (connection, child) = thing.name.split_once('/')?;
                ("uninstall", Message::new().value("ike", connection).value("child", child))
            }
            kind => {
                let table = TABLES.iter().find(|table| table.kind == kind)?;
                (table.unload, Message::new().value(table.key, &thing.name))
            }
        };
        Some(Packet::request(command, arguments).to_string().into())
    }

    fn excuse(
        &self,
        expected: &str,
        answer: &str,
        daemon: &mut Inspector<'_>,
    ) -> Result<Option<String>> {
        listing::excuse(expected, answer, daemon)
    }
}
