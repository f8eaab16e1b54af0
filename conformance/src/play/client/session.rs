//! The connections and captured values of one run of one vector.

use std::collections::BTreeMap;
use std::time::{Duration, Instant};

use anyhow::{Context, Result};

use crate::format::{LEFT_OUT, Template, Variables};
use crate::play::judge::{Arrivals, Judge};
use crate::play::mismatch::Mismatch;
use crate::vector::{Expectation, Item, Step, Vector};
use crate::wire::{Inspector, Link, Received, Side, Target, Trace};

/// How long to listen, after the last step, for what should not come.
const LAST_LOOK: Duration = Duration::from_millis(1);

/// Marks an error that says nothing about the server.
#[derive(Debug)]
pub(super) struct OwnTrouble;

impl std::fmt::Display for OwnTrouble {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        f.write_str("the runner cannot carry it out")
    }
}

pub(super) struct Session<'a> {
    vector: &'a Vector,
    target: &'a Target,
    pub(super) judge: Judge,
    ignored: Vec<Item>,
    links: BTreeMap<String, Link>,
    pub(super) variables: Variables,
    pub(super) trace: Trace,
    /// The text of the latest request, which decides the masks.
    pub(super) request: Vec<u8>,
}

impl<'a> Session<'a> {
    pub(super) fn new(vector: &'a Vector, target: &'a Target) -> Result<Self> {
        Ok(Self {
            vector,
            target,
            judge: Judge::new(vector.dialect, Side::Server),
            ignored: vector.ignore.parse(vector.dialect)?,
            links: BTreeMap::new(),
            variables: target.variables.clone(),
            trace: Trace::default(),
            request: Vec::new(),
        })
    }

    /// Asks the daemon for the measures, such as `$sas`, that `expectation` names.
    pub(super) fn measure(&mut self, expectation: &Expectation) -> Result<()> {
        let items = || expectation.outcomes().iter().flat_map(|items| &items.0);
        for measure in self.vector.dialect.measures() {
            if items().any(|item| item.contains(measure.name)) {
                let value = (measure.take)(&mut Inspector::new(self.vector.dialect, self.target));
                let value = value.context(OwnTrouble)?.to_string();
                self.variables.insert(measure.name.into(), value.into());
            }
        }
        Ok(())
    }

    /// Opens the step's connection if need be, and does its `send`. Neighbouring frames go in one
    /// write.
    pub(super) fn send(&mut self, step: &Step) -> Result<()> {
        let mut link = match self.links.remove(&step.on) {
            Some(link) => link,
            None => self.connect(step)?,
        };
        let mut pending = Vec::new();
        for item in step.send.parse(self.vector.dialect)? {
            if let Item::Frame(template) | Item::Bytes(template) = &item {
                self.request = self.fill(template).context(OwnTrouble)?;
                let bytes = match item {
                    Item::Frame(_) => self.vector.dialect.to_frame(Side::Client, &self.request),
                    _ => Ok(self.request.clone()),
                };
                let bytes = bytes.context(OwnTrouble)?;
                self.trace.push(&step.on, Side::Client, &self.request, &bytes);
                pending.extend(bytes);
                continue;
            }
            link.send_bytes(&std::mem::take(&mut pending))?;
            match item {
                Item::Close => return Ok(()),
                Item::Pause(time) => std::thread::sleep(time),
                _ => link.close_write(),
            }
        }
        link.send_bytes(&pending)?;
        self.links.insert(step.on.clone(), link);
        Ok(())
    }

    fn connect(&mut self, step: &Step) -> Result<Link> {
        let mut target = self.target.clone();
        if step.peer {
            let peer = target.peer.take().context("there is no peer to talk to");
            target.endpoint = peer.context(OwnTrouble)?;
        }
        if let Some(port) = &step.port {
            let port = String::from_utf8(
                (Template::parse(port).and_then(|port| self.fill(&port))).context(OwnTrouble)?,
            )?;
            target.endpoint = target.endpoint.with_port(port.parse().context("port")?)?;
        }
        self.request.clear();
        let connect = if step.raw { Link::connect } else { Link::open };
        connect(self.vector.dialect, &target)
    }

    fn fill(&self, template: &Template) -> Result<Vec<u8>> {
        let mut variables = self.variables.clone();
        for name in template.references().filter(|name| !self.variables.contains_key(*name)) {
            let secret = self.target.secret.as_ref().map(|_| self.target.read_secret());
            let secret = secret.transpose()?.unwrap_or_default();
            let derived = self.vector.dialect.derive(name, &self.variables, &secret);
            let derived = derived.or((name == LEFT_OUT).then(|| b"left-out".into()));
            if let Some(value) = derived {
                variables.insert(name.to_owned(), value);
            }
        }
        template.fill(&variables)
    }

    /// The next thing on a connection that the vector does not ignore.
    pub(super) fn receive(&mut self, on: &str, patience: Option<Duration>) -> Received {
        let deadline = Instant::now() + patience.unwrap_or(self.target.timeout);
        while let Some(link) = self.links.get_mut(on) {
            let Some(left) = deadline.checked_duration_since(Instant::now()) else {
                return Received::Nothing;
            };
            let received = link.receive(left);
            if received != Received::Nothing {
                self.trace.push(on, Side::Server, &received.describe(), received.bytes());
            }
            if received == Received::Closed {
                self.links.remove(on);
            }
            let is_it = |item| self.judge.accepts(item, &received, &mut self.variables.clone());
            if !self.ignored.iter().any(is_it) {
                return received;
            }
        }
        Received::Closed
    }

    /// Reads what `expectation` calls for, and gives all that it read with any mismatch.
    pub(super) fn expect(
        &mut self,
        on: &str,
        expectation: &Expectation,
    ) -> Result<(Vec<Received>, Option<Mismatch>)> {
        let (judge, mut variables) = (self.judge, self.variables.clone());
        let mut next = |patience| self.receive(on, patience);
        let mut arrivals = Arrivals::new(&mut next);
        let mismatch = judge.judge(expectation, &mut arrivals, &mut variables)?;
        let seen = arrivals.seen;
        self.variables = variables;
        Ok((seen, mismatch))
    }

    /// Whether `received` ends a request, or the connection.
    pub(super) fn is_final(&self, received: &Received) -> bool {
        !matches!(received, Received::Frame { text, .. } if self.vector.dialect.is_event(text))
    }

    /// Finds bytes that no step expected.
    pub(super) fn surplus(&mut self) -> Option<Mismatch> {
        self.links.keys().cloned().collect::<Vec<_>>().iter().find_map(|on| {
            let received = self.receive(on, Some(LAST_LOOK));
            let is_surplus = !received.bytes().is_empty();
            is_surplus.then(|| self.judge.mismatch(&Item::Silence, &received, &self.variables))
        })
    }

    /// Closes all connections, then undoes the vector's changes over a new one.
    pub(super) fn clean_up(&mut self) -> Result<()> {
        self.links.clear();
        let mut link = None;
        for item in self.vector.cleanup.parse(self.vector.dialect)? {
            match item {
                Item::Pause(time) => std::thread::sleep(time),
                // What a failed step never captured was never made either.
                Item::Frame(template) if let Ok(request) = self.fill(&template) => {
                    let open = || Link::open(self.vector.dialect, self.target);
                    let open = link.take().map_or_else(open, Ok)?;
                    link.insert(open).call(&request)?;
                }
                _ => {}
            }
        }
        Ok(())
    }
}
