//! Well-formed requests, of which some have a slip of the kind that people make.

use std::path::Path;

use wiredouble::model::Rng;
use wiredouble::vici::{Message, Packet};

use crate::words::{AUTHORITY, CHILD, COMMANDS, CONNECTION, NAME, Options, POOL, ROUND, SUBNET};

pub(crate) struct Generator(Rng);

fn show(command: &str) -> Packet {
    let kinds = ["trap", "pass", "drop"].into_iter().filter(|_| command == "list-policies");
    Packet::request(command, kinds.fold(Message::new(), |all, kind| all.value(kind, "yes")))
}

impl Generator {
    pub(crate) fn new(seed: u64) -> Self {
        Self(Rng::seeded(seed))
    }

    fn word(&mut self, words: &'static str) -> &'static str {
        let all: Vec<_> = words.split(';').collect();
        all[self.0.below(all.len())]
    }

    fn mistype(&mut self, word: &str) -> String {
        let (mut text, at) = (word.to_owned(), self.0.below(word.len() + 1));
        match self.0.below(4) {
            0 => text.make_ascii_uppercase(),
            1 if at < text.len() => _ = text.remove(at),
            2 => text.truncate(at),
            _ => text.insert(at, char::from(*self.0.pick(b" ,.-/:=019axs"))),
        }
        text
    }

    fn value(&mut self, words: &'static str) -> Vec<u8> {
        let word = self.word(words);
        match word.strip_prefix('<') {
            Some(file) => {
                std::fs::read(Path::new(env!("CARGO_MANIFEST_DIR")).join("src/vici/pki").join(file))
                    .unwrap()
            }
            None if self.0.chance(1, 100) => format!("{word}é").into(),
            None if self.0.chance(1, 7) => self.mistype(word).into(),
            None => word.into(),
        }
    }

    fn option(&mut self, message: Message, (key, words): (&str, &'static str)) -> Message {
        let is_list = key.ends_with('[') != self.0.chance(1, 60);
        let key = key.trim_end_matches('[');
        let key = if self.0.chance(1, 60) { self.mistype(key) } else { key.into() };
        match is_list {
            true => message.list(&key, (0..self.0.below(4)).map(|_| self.value(words))),
            false => message.value(&key, self.value(words)),
        }
    }

    fn some(&mut self, options: Options, most: usize) -> Message {
        (0..self.0.below(most + 1)).fold(Message::new(), |message, _| {
            let option = *self.0.pick(options);
            self.option(message, option)
        })
    }

    fn connection(&mut self) -> Message {
        let mut message = self.some(CONNECTION, 2);
        for _ in 0..self.0.below(3) {
            message = match self.word("children;children;local;remote;remote-2;Local1") {
                "children" => {
                    let child = Message::new().section(self.word(NAME), self.some(CHILD, 3));
                    message.section("children", child)
                }
                side => message.section(side, self.some(ROUND, 3)),
            };
        }
        message
    }

    fn policies(&mut self) -> Message {
        let children = ["s", "t"].into_iter().fold(Message::new(), |children, name| {
            let child = Message::new()
                .value("mode", self.word("pass;drop;tunnel"))
                .value("start_action", self.word("none;trap"))
                .list("local_ts", [self.word("10.1.0.0/16;10.1.0.0/24[udp/53]")])
                .list("remote_ts", [self.word("10.2.0.0/16;10.4.0.0/24")]);
            if self.0.chance(3, 4) { children.section(name, child) } else { children }
        });
        Message::new()
            .list("remote_addrs", [self.word("192.0.2.2;192.0.2.2;%any")])
            .section("children", children)
    }

    /// A request, and perhaps one more that shows what it did.
    pub(crate) fn next_requests(&mut self) -> Vec<Packet> {
        let name = self.word(NAME);
        let (command, name, content, shown) = match self.0.below(20) {
            0..=8 => ("load-conn", name, self.connection(), "list-conns"),
            9 => ("load-conn", self.word("p;q"), self.policies(), "list-policies"),
            10 | 11 => {
                let addresses = self.option(Message::new(), ("addrs", SUBNET));
                ("load-pool", name, addresses.append(self.some(POOL, 1)), "get-pools")
            }
            12 => {
                let certificate = self.option(Message::new(), AUTHORITY[0]);
                (
                    "load-authority",
                    name,
                    certificate.append(self.some(AUTHORITY, 2)),
                    "list-authorities",
                )
            }
            _ => {
                let &(command, options, shown) = self.0.pick(COMMANDS);
                let given: Vec<_> = options.iter().filter(|_| self.0.chance(3, 4)).collect();
                let arguments =
                    given.into_iter().fold(Message::new(), |all, &one| self.option(all, one));
                let shown = (!shown.is_empty()).then(|| show(shown));
                return [Packet::request(command, arguments)].into_iter().chain(shown).collect();
            }
        };
        vec![Packet::request(command, Message::new().section(name, content)), show(shown)]
    }
}
