//! The record of what clients and an emulator said to each other.

use std::collections::VecDeque;
use std::fmt;
use std::io::Write;
use std::task::Waker;
use std::time::Duration;

use crate::assumptions::Assumptions;
use crate::model::{ConnectionId, Model, Request};
use crate::text::Printable;

/// The first line of a journal file.
const FILE_HEADER: &str = "# wiredouble journal, format 1";

/// About how much memory the entries may take in all.
const BYTE_LIMIT: usize = 32 << 20;

/// How many violations and unsupported requests are kept whatever the journal forgets.
const KEPT_FINDINGS: usize = 100;

/// One thing that happened on one connection.
#[non_exhaustive]
pub struct Entry<M: Model> {
    /// Where it happened.
    pub connection: ConnectionId,
    /// The emulator's time, since the Unix epoch.
    pub time: Duration,
    /// What happened.
    pub event: Event<M>,
    /// The size of the message on the wire, or 0.
    pub size: usize,
    /// Marks a violation that keeps to the protocol's letter: a well-formed request which the daemon
    /// refuses or misreads. A sound client may send one to find out what a daemon has.
    pub is_misuse: bool,
}

/// What an [`Entry`] records.
#[derive(Debug)]
#[non_exhaustive]
pub enum Event<M: Model> {
    /// A client arrived.
    Connected,
    /// A client sent a request.
    Request(M::Request),
    /// The emulator sent a reply or an event.
    Reply(M::Reply),
    /// A stub sent raw bytes.
    RawReply(bytes::Bytes),
    /// A fault, given by its spec, began to act.
    Fault(String),
    /// The client broke the protocol, whether or not the real daemon tolerates it.
    Violation(String),
    /// The real daemon would have done something that the emulator cannot.
    Unsupported(String),
    /// The connection ended.
    Closed,
}

impl<M: Model> Entry<M> {
    fn weight(&self) -> usize {
        self.size + if let Event::Request(request) = &self.event { request.overhead() } else { 0 }
    }
}

impl<M: Model> Clone for Entry<M> {
    fn clone(&self) -> Self {
        let event = match &self.event {
            Event::Connected => Event::Connected,
            Event::Request(request) => Event::Request(request.clone()),
            Event::Reply(reply) => Event::Reply(reply.clone()),
            Event::RawReply(bytes) => Event::RawReply(bytes.clone()),
            Event::Fault(spec) => Event::Fault(spec.clone()),
            Event::Violation(what) => Event::Violation(what.clone()),
            Event::Unsupported(what) => Event::Unsupported(what.clone()),
            Event::Closed => Event::Closed,
        };
        Self { event, ..*self }
    }
}

/// A message as inert text, with its later lines indented so that none can pose as an entry.
pub(crate) fn indent(message: &dyn fmt::Display) -> String {
    let text = Printable(message.to_string().as_bytes()).to_string();
    let mut lines = text.trim_end_matches('\n').split('\n');
    let mut indented = lines.next().unwrap_or_default().to_owned();
    for line in lines {
        indented += if line.is_empty() { "\n" } else { "\n     " };
        indented += line;
    }
    indented
}

impl<M: Model> fmt::Display for Entry<M> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{} ", self.connection)?;
        match &self.event {
            Event::Connected => f.write_str("connected"),
            Event::Request(request) => write!(f, "> {}", indent(request)),
            Event::Reply(reply) => write!(f, "< {}", indent(reply)),
            Event::RawReply(bytes) => write!(f, "< raw {}", crate::text::Quoted(bytes)),
            Event::Fault(spec) => write!(f, "fault: {}", indent(spec)),
            Event::Violation(what) => write!(f, "violation: {}", indent(what)),
            Event::Unsupported(what) => write!(f, "unsupported: {}", indent(what)),
            Event::Closed => f.write_str("closed"),
        }
    }
}

impl<M: Model> fmt::Debug for Entry<M> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        fmt::Display::fmt(self, f)
    }
}

/// The latest entries, oldest first. `Display` has no times and no secrets, to suit snapshots.
pub struct Journal<M: Model> {
    entries: VecDeque<Entry<M>>,
    dropped: u64,
    pub(crate) assumptions: Assumptions,
}

impl<M: Model> Journal<M> {
    fn empty() -> Self {
        Self { entries: VecDeque::new(), dropped: 0, assumptions: Assumptions::default() }
    }

    /// Every entry kept.
    pub fn entries(&self) -> impl DoubleEndedIterator<Item = &Entry<M>> {
        self.entries.iter()
    }

    /// The requests of all connections.
    pub fn requests(&self) -> impl DoubleEndedIterator<Item = &M::Request> {
        self.entries().filter_map(|entry| match &entry.event {
            Event::Request(request) => Some(request),
            _ => None,
        })
    }

    /// The replies and events of all connections.
    pub fn replies(&self) -> impl DoubleEndedIterator<Item = &M::Reply> {
        self.entries().filter_map(|entry| match &entry.event {
            Event::Reply(reply) => Some(reply),
            _ => None,
        })
    }

    /// How clients broke the protocol.
    pub fn violations(&self) -> impl Iterator<Item = &str> {
        self.entries().filter_map(|entry| match &entry.event {
            Event::Violation(what) => Some(what.as_str()),
            _ => None,
        })
    }

    /// What was asked that the emulator cannot do.
    pub fn unsupported(&self) -> impl Iterator<Item = &str> {
        self.entries().filter_map(|entry| match &entry.event {
            Event::Unsupported(what) => Some(what.as_str()),
            _ => None,
        })
    }

    /// What the emulator took for granted, such as that a host name resolves. Each is given once.
    /// They belong to no connection, and are neither entries nor part of the journal's text.
    pub fn assumptions(&self) -> impl Iterator<Item = &str> {
        self.assumptions.all().iter().map(String::as_str)
    }

    /// The text of a failure, followed by the assumptions, any of which may be its cause.
    pub(crate) fn with_assumptions(&self, failure: String) -> String {
        self.assumptions().fold(failure, |text, what| text + "\nassumed: " + &indent(&what))
    }

    /// The entries of one connection.
    #[must_use]
    pub fn of(&self, connection: ConnectionId) -> Self {
        let entries = self.entries().filter(|entry| entry.connection == connection);
        Self {
            entries: entries.cloned().collect(),
            dropped: self.dropped,
            assumptions: self.assumptions.clone(),
        }
    }

    /// How many older entries were dropped to stay within the limits.
    pub fn dropped(&self) -> u64 {
        self.dropped
    }
}

impl<M: Model> Clone for Journal<M> {
    fn clone(&self) -> Self {
        Self {
            entries: self.entries.clone(),
            dropped: self.dropped,
            assumptions: self.assumptions.clone(),
        }
    }
}

impl<M: Model> fmt::Display for Journal<M> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        if self.dropped > 0 {
            writeln!(f, "(the journal overflowed: {} earlier entries were dropped)", self.dropped)?;
        }
        self.entries().try_for_each(|entry| writeln!(f, "{entry}"))
    }
}

impl<M: Model> fmt::Debug for Journal<M> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        fmt::Display::fmt(self, f)
    }
}

/// Writes the journal, keeps it within its limits and wakes those who wait on it.
pub(crate) struct Recorder<M: Model> {
    pub(crate) journal: Journal<M>,
    /// The first violations and unsupported requests, for strict mode.
    pub(crate) findings: Vec<String>,
    /// Why the journal file stopped being written.
    pub(crate) file_failure: Option<std::io::Error>,
    /// How many entries were ever recorded.
    pub(crate) recorded: u64,
    entry_limit: usize,
    bytes: usize,
    file: Option<Box<dyn Write + Send>>,
    watchers: Vec<Waker>,
}

impl<M: Model> Recorder<M> {
    pub(crate) fn new(entry_limit: usize, file: Option<Box<dyn Write + Send>>) -> Self {
        let mut recorder = Self {
            journal: Journal::empty(),
            findings: Vec::new(),
            file_failure: None,
            recorded: 0,
            entry_limit,
            bytes: 0,
            file,
            watchers: Vec::new(),
        };
        recorder.write_line(&FILE_HEADER);
        recorder
    }

    pub(crate) fn record(&mut self, entry: Entry<M>) {
        if matches!(entry.event, Event::Violation(_) | Event::Unsupported(_))
            && self.findings.len() < KEPT_FINDINGS
        {
            self.findings.push(entry.to_string());
        }
        self.write_line(&entry);
        self.bytes += entry.weight();
        self.recorded += 1;
        let entries = &mut self.journal.entries;
        entries.push_back(entry);
        while entries.len() > self.entry_limit || self.bytes > BYTE_LIMIT {
            self.bytes -= entries.pop_front().map_or(0, |oldest| oldest.weight());
            self.journal.dropped += 1;
        }
        for watcher in self.watchers.drain(..) {
            watcher.wake();
        }
    }

    fn write_line(&mut self, line: &dyn fmt::Display) {
        let Some(file) = &mut self.file else { return };
        if let Err(error) = file.write_all(format!("{line}\n").as_bytes()) {
            (self.file, self.file_failure) = (None, Some(error));
        }
    }

    pub(crate) fn clear(&mut self) {
        self.journal = Journal::empty();
        self.findings.clear();
        self.bytes = 0;
    }

    /// The entries recorded since `cursor`, which moves past them. The next one wakes `waker`.
    pub(crate) fn watch(
        &mut self,
        cursor: &mut u64,
        waker: &Waker,
    ) -> impl Iterator<Item = &Entry<M>> {
        if !self.watchers.iter().any(|known| known.will_wake(waker)) {
            self.watchers.push(waker.clone());
        }
        let unseen = self.recorded - std::mem::replace(cursor, self.recorded);
        let entries = &self.journal.entries;
        // Some of the unseen ones may have been dropped already.
        entries.range(entries.len() - unseen.min(entries.len() as u64) as usize..)
    }
}
