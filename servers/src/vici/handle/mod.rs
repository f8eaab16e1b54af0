//! The running emulator, as a test holds it.

mod inspect;
mod peer;
mod tunnels;

use std::net::IpAddr;
use std::ops::Deref;

pub use self::inspect::{ChildSaInfo, IkeSaInfo};
use super::model::{CharonModel, Daemon, TEST};
use super::threads::Threads;
use super::wire::{Message, Packet};
use super::{Client, ClientError, Peer, Profile, Request, Streamed};
use crate::engine::Engine;
use crate::model::Context;
use crate::settings::Address;
use crate::text::Quoted;
use crate::{Builder, Error, Server};

const SOCKET_MODE: u32 = 0o770;
const BACKLOG: u16 = 3;

/// The options of a [`Charon`], set through its [`Builder`].
#[derive(Clone, Debug, Default)]
pub struct Options {
    threads: Threads,
    profile: Profile,
    peer: Peer,
    addresses: Vec<IpAddr>,
    plugins: Vec<String>,
}

impl Options {
    fn into_model(self, cx: &mut Context<CharonModel>) -> Result<CharonModel, Error> {
        let release = self.profile.with_plugins(&self.plugins)?;
        for assumption in release.plugin_assumptions() {
            cx.assume(assumption);
        }
        let model = CharonModel::new(release, self.peer, cx.now());
        Ok(CharonModel { threads: self.threads, addresses: self.addresses, ..model })
    }
}

impl Builder<Options> {
    /// Has `count` threads instead of 16, as `charon.threads` in strongswan.conf. The daemon keeps
    /// eight for itself. Each `initiate` or `terminate` that waits takes one, and with none left
    /// nothing is answered.
    pub fn threads(mut self, count: usize) -> Self {
        self.options.threads = Threads(count);
        self
    }

    /// Emulates this release instead of 6.0.
    pub fn profile(mut self, profile: Profile) -> Self {
        self.options.profile = profile;
        self
    }

    /// Loads these plugins after the usual ones, by charon's names. `debian` stands for Debian's
    /// stock set. A name that charon does not have makes `start` fail.
    pub fn plugins(mut self, names: impl IntoIterator<Item = impl Into<String>>) -> Self {
        self.options.plugins.extend(names.into_iter().map(Into::into));
        self
    }

    /// Starts with this peer instead of one that accepts.
    pub fn peer(mut self, peer: Peer) -> Self {
        self.options.peer = peer;
        self
    }

    /// Gives the host's own addresses. A connection sends from the first of the right family,
    /// unless it has `local_addrs`. Nothing can be sent from or to any other address.
    pub fn addresses(mut self, addresses: impl IntoIterator<Item = IpAddr>) -> Self {
        self.options.addresses.extend(addresses);
        self
    }

    /// Starts the emulator. It is listening when this returns.
    pub fn start(self) -> Result<Charon, Error> {
        let sees_files = !self.settings.is_isolated;
        self.launch(|options, cx| Ok(CharonModel { sees_files, ..options.into_model(cx)? }))
            .map(Charon)
    }

    /// Makes the emulator with no socket or thread, to be fed bytes directly. It sees no files.
    pub fn engine(self) -> Result<Engine<CharonModel>, Error> {
        self.build_engine(Options::into_model)
    }
}

/// An emulated charon. It derefs to [`Server`] for its address, clock, journal, stubs and faults.
///
/// ```
/// use std::time::Duration;
/// use wiredouble::vici::{Charon, Message};
///
/// let charon = Charon::builder().frozen().start()?;
/// charon.seed_tunnels("gw", 3)?;
/// charon.stub("terminate").once().reply(Message::failure("terminating SA failed"));
///
/// let mut client = charon.client()?;
/// client.subscribe("child-rekey")?;
/// charon.advance(Duration::from_secs(3600));
///
/// assert_eq!(client.next_event()?.name, "child-rekey");
/// assert!(client.call("terminate", Message::new().value("ike", "gw")).is_err());
/// assert_eq!(charon.sas().len(), 3);
/// # Ok::<(), Box<dyn std::error::Error>>(())
/// ```
#[derive(Debug)]
#[must_use = "the emulator stops when it is dropped"]
pub struct Charon(Server<CharonModel>);

impl Deref for Charon {
    type Target = Server<CharonModel>;

    fn deref(&self) -> &Self::Target {
        &self.0
    }
}

impl Charon {
    /// Starts charon 6.0, with nothing loaded, on a unix socket in a private folder.
    pub fn start() -> Result<Self, Error> {
        Self::builder().start()
    }

    /// The options, at their defaults.
    pub fn builder() -> Builder<Options> {
        let mut builder =
            Builder::new(Options::default(), Address::PrivateSocket("charon.vici"), BACKLOG);
        builder.settings.socket_mode = SOCKET_MODE;
        builder
    }

    /// Connects a [`Client`].
    pub fn client(&self) -> Result<Client, ClientError> {
        Client::connect(self.endpoint())
    }

    fn act<T>(&self, call: impl FnOnce(&mut Daemon) -> T) -> T {
        self.with(|model, cx| model.act(cx, call))
    }

    /// Runs any command with no connection, past the stubs, the faults and the journal: to load
    /// state before a test, or to look at it afterwards.
    ///
    /// `success = no` is an error. So is a command that would wait for a silent peer, which goes
    /// on in the background.
    ///
    /// ```
    /// use wiredouble::vici::{Charon, Message};
    ///
    /// let charon = Charon::start()?;
    /// charon.command("load-pool", "staff { addrs = 10.3.0.0/24 }".parse()?)?;
    ///
    /// let pools = charon.command("get-pools", Message::new())?.response;
    /// assert_eq!(pools.get_section("staff").unwrap().get_str("size"), Some("254"));
    /// # Ok::<(), Box<dyn std::error::Error>>(())
    /// ```
    pub fn command(&self, command: &str, arguments: Message) -> Result<Streamed, Error> {
        self.act(|daemon| daemon.run_for_test(command, arguments))
    }

    /// Sends any of the 12 events to all who are registered for it. No state changes.
    ///
    /// ```
    /// use wiredouble::vici::{Charon, message};
    ///
    /// let charon = Charon::start()?;
    /// let mut client = charon.client()?;
    /// client.subscribe("log")?;
    /// charon.emit("log", message! { group = "IKE", level = 1, msg = "hello" })?;
    /// assert_eq!(client.next_event()?.message.get_str("msg"), Some("hello"));
    /// # Ok::<(), Box<dyn std::error::Error>>(())
    /// ```
    pub fn emit(&self, event: &str, message: Message) -> Result<(), Error> {
        let refuse = |why: &dyn std::fmt::Display| {
            Error::Invalid(format!("cannot emit {}: {why}", Quoted(event.as_bytes())))
        };
        let events = self.act(|daemon| daemon.state.release.events);
        if !events.contains(&event) {
            return Err(refuse(&format_args!("the events are {}", events.join(", "))));
        }
        Packet::event(event, message.clone()).encoded_len().map_err(|error| refuse(&error))?;
        self.act(|daemon| daemon.emit(event, || message));
        Ok(())
    }
}

impl Daemon<'_> {
    fn run_for_test(&mut self, command: &str, arguments: Message) -> Result<Streamed, Error> {
        successful(command, self.answer_test(command, arguments)?)
    }

    fn answer_test(&mut self, command: &str, arguments: Message) -> Result<Streamed, Error> {
        let refuse = |why: &str| refusal(command, why);
        let request = Request::command(command, arguments);
        request.packet().encoded_len().map_err(|error| refuse(&error.to_string()))?;
        self.run_command(TEST, &request);
        self.run_jobs();
        self.state.waits.abandon(TEST);
        let mut events = Vec::new();
        for packet in std::mem::take(&mut self.state.for_test) {
            match packet {
                Packet::Event(_, message) => events.push(message),
                Packet::CmdResponse(response) => return Ok(Streamed { events, response }),
                _ => return Err(refuse("there is no such command")),
            }
        }
        Err(refuse("it is waiting for the peer"))
    }
}

fn refusal(command: &str, why: &str) -> Error {
    Error::Invalid(format!("{}: {why}", Quoted(command.as_bytes())))
}

fn successful(command: &str, answer: Streamed) -> Result<Streamed, Error> {
    match answer.response.get_str("errmsg") {
        Some(errmsg) => Err(refusal(command, errmsg)),
        None => Ok(answer),
    }
}
