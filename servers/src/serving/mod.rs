//! The one driver for all protocols: a thread that runs an [`Engine`] on tokio.

mod bell;
mod catch_up;
mod clock;
mod hang;
mod links;
mod listeners;
mod paused;
mod pump;
#[cfg(all(feature = "native", target_os = "linux"))]
mod remote;
mod shared;
mod tasks;
mod testing;
mod verdict;

use std::sync::atomic::AtomicU64;
use std::sync::{Arc, Mutex};
use std::thread::JoinHandle;
use std::time::{Duration, SystemTime};
use std::{fmt, io};

use tokio::io::DuplexStream;
use tokio::runtime::{self, Handle};

use self::clock::Clock;
pub(crate) use self::listeners::FIRST_EXTRA_PORT;
use self::listeners::Listeners;
#[cfg(all(feature = "native", target_os = "linux"))]
pub(crate) use self::remote::Remote;
use self::shared::{Core, Shared};
pub(crate) use self::verdict::fail_test;
use crate::engine::Engine;
use crate::model::{Context, Model, Origin};
use crate::settings::{Address, Settings};
use crate::transport::{PrivateFolder, Wire, lock};
use crate::{Endpoint, Error, Stream};

const IN_MEMORY_BUFFER: usize = 64 << 10;

/// A running emulator: what `Varnishd`, `Charon` and `Agent` have in common, and deref to.
///
/// Dropping it stops the server, removes its files, and verifies its expectations.
pub struct Server<M: Model> {
    shared: Arc<Shared<M>>,
    endpoint: Endpoint,
    thread: Option<JoinHandle<()>>,
    is_strict: bool,
    forbids_assumptions: bool,
    is_quiet: bool,
    /// How many entries the journal had when its end was last printed.
    shown_up_to: AtomicU64,
    _folder: Option<PrivateFolder>,
}

impl<M: Model> Server<M> {
    pub(crate) fn launch(
        settings: &Settings,
        make_model: impl FnOnce(&mut Context<M>) -> Result<M, Error>,
    ) -> Result<Self, Error> {
        let (wanted, folder) = match &settings.address {
            Address::At(endpoint) => (endpoint.clone(), None),
            Address::PrivateSocket(name) => {
                let folder = PrivateFolder::new()?;
                (Endpoint::Unix(folder.path().join(name)), Some(folder))
            }
        };
        let runtime = runtime::Builder::new_current_thread().enable_io().enable_time().build();
        let runtime = OwnRuntime(Some(runtime.map_err(Error::System)?));
        let handle = runtime.get().handle().clone();

        let listeners = Listeners::new(&wanted, settings, handle.clone())?;
        let endpoint = listeners.main.clone();
        let listeners = Arc::new(Mutex::new(listeners));
        let opener = Arc::clone(&listeners);
        let open_port = Box::new(move || lock(&opener).open_port().map_err(io::Error::other));
        let clock = Clock::new(settings.frozen_at);
        let engine = Engine::new(settings, clock.now(), open_port, make_model)?;
        let shared = Shared::new(Core::new(engine, clock), listeners, handle.clone());

        let supervisor = handle.spawn(tasks::supervise(Arc::clone(&shared)));
        let thread = std::thread::Builder::new()
            .name("wiredouble".into())
            .spawn(move || drop(runtime.get().block_on(supervisor)))
            .map_err(Error::System)?;
        let is_strict = settings.is_strict;
        Ok(Self {
            shared,
            endpoint,
            thread: Some(thread),
            is_strict,
            forbids_assumptions: settings.forbids_assumptions,
            is_quiet: settings.is_quiet,
            shown_up_to: u64::MAX.into(),
            _folder: folder,
        })
    }

    /// Where the emulator listens.
    ///
    /// ```
    /// # #[cfg(feature = "varnish")] {
    /// use wiredouble::varnish::Varnishd;
    ///
    /// let varnishd = Varnishd::start()?;
    /// assert!(varnishd.endpoint().socket_addr().unwrap().ip().is_loopback());
    /// # }
    /// # Ok::<(), Box<dyn std::error::Error>>(())
    /// ```
    pub fn endpoint(&self) -> &Endpoint {
        &self.endpoint
    }

    /// Listens on one more address, and gives it as bound.
    #[doc(hidden)]
    pub fn also_listen(&self, endpoint: &Endpoint) -> Result<Endpoint, Error> {
        self.listeners(|listeners| listeners.listen(endpoint, |_| Origin::Listener))
    }

    /// Connects without a socket, for a client that takes any `Read + Write`.
    ///
    /// ```
    /// # #[cfg(feature = "varnish")] {
    /// use wiredouble::varnish::{Client, Varnishd};
    ///
    /// let varnishd = Varnishd::start()?;
    /// let mut client = Client::new(varnishd.connect_in_memory());
    /// assert_eq!(client.authenticate(&varnishd.secret())?.status, 200);
    /// # }
    /// # Ok::<(), Box<dyn std::error::Error>>(())
    /// ```
    pub fn connect_in_memory(&self) -> Stream {
        Stream::in_memory(self.attach(Origin::Listener)).leading_to(&self.endpoint)
    }

    /// Connects without a socket, for a client that takes any `AsyncRead + AsyncWrite`.
    ///
    /// A request is carried out while it is written, so this works under tokio's paused time.
    pub fn connect_in_memory_async(&self) -> DuplexStream {
        self.attach_in(Handle::try_current().ok(), Origin::Listener)
    }

    /// The emulator's time.
    pub fn now(&self) -> SystemTime {
        SystemTime::UNIX_EPOCH + self.engine(|engine| engine.now())
    }

    /// Moves the clock on, frozen or not. All that falls due has happened when this returns.
    ///
    /// ```
    /// # #[cfg(feature = "varnish")] {
    /// use std::time::Duration;
    /// use wiredouble::varnish::Varnishd;
    ///
    /// let varnishd = Varnishd::builder().frozen().start()?;
    /// let before = varnishd.now();
    /// varnishd.advance(Duration::from_secs(3600));
    /// assert_eq!(varnishd.now(), before + Duration::from_secs(3600));
    /// # }
    /// # Ok::<(), Box<dyn std::error::Error>>(())
    /// ```
    pub fn advance(&self, by: Duration) {
        self.shared.catch_up_and(|core| {
            core.clock.advance(by);
            core.engine.run_until(core.clock.now());
            core.engine.wake_connections();
        });
    }

    /// If a client is waiting for an answer that takes time, moves the clock on to the next thing
    /// that falls due. Says whether it did.
    pub fn skip_wait(&self) -> bool {
        let Some(time) = self.engine(|engine| engine.awaited_time()) else { return false };
        self.advance(time);
        true
    }

    /// Stops the clock where it is.
    ///
    /// ```
    /// # #[cfg(feature = "varnish")] {
    /// use wiredouble::varnish::Varnishd;
    ///
    /// let varnishd = Varnishd::start()?;
    /// varnishd.freeze();
    /// assert_eq!(varnishd.now(), varnishd.now());
    /// # }
    /// # Ok::<(), Box<dyn std::error::Error>>(())
    /// ```
    pub fn freeze(&self) {
        self.shared.catch_up_and(|core| core.clock.set_running(false));
    }

    /// Lets a frozen clock run on from where it stands.
    pub fn thaw(&self) {
        self.shared.catch_up_and(|core| core.clock.set_running(true));
    }

    /// Closes every connection at once. New ones are accepted.
    ///
    /// ```
    /// # #[cfg(feature = "varnish")] {
    /// use wiredouble::varnish::Varnishd;
    ///
    /// let varnishd = Varnishd::start()?;
    /// let mut client = varnishd.client()?;
    /// varnishd.drop_connections();
    /// assert!(client.call(["ping"]).is_err());
    /// assert!(varnishd.client().is_ok());
    /// # }
    /// # Ok::<(), Box<dyn std::error::Error>>(())
    /// ```
    pub fn drop_connections(&self) {
        self.engine(Engine::disconnect_all);
    }

    /// Refuses new connections until [`resume_accepting`](Self::resume_accepting). Open ones go on.
    ///
    /// ```
    /// # #[cfg(feature = "varnish")] {
    /// use wiredouble::varnish::Varnishd;
    ///
    /// let varnishd = Varnishd::start()?;
    /// varnishd.stop_accepting()?;
    /// assert!(varnishd.client().is_err());
    /// varnishd.resume_accepting()?;
    /// assert!(varnishd.client().is_ok());
    /// # }
    /// # Ok::<(), Box<dyn std::error::Error>>(())
    /// ```
    pub fn stop_accepting(&self) -> Result<(), Error> {
        self.listeners(Listeners::refuse)
    }

    /// Accepts connections again, on the same address.
    pub fn resume_accepting(&self) -> Result<(), Error> {
        self.listeners(Listeners::resume)
    }

    /// Drops all connections and comes back on the same address, having lost what the real daemon
    /// loses in a restart. Stubs, faults and the journal stay.
    ///
    /// ```
    /// # #[cfg(feature = "vici")] {
    /// use wiredouble::vici::Charon;
    ///
    /// let charon = Charon::start()?;
    /// charon.seed_tunnels("gw", 1)?;
    /// charon.restart_keeping_state()?;
    /// assert_eq!(charon.connections(), ["gw"]);
    /// charon.restart()?;
    /// assert!(charon.connections().is_empty());
    /// # }
    /// # Ok::<(), Box<dyn std::error::Error>>(())
    /// ```
    pub fn restart(&self) -> Result<(), Error> {
        self.start_anew(false)
    }

    /// Like [`restart`](Self::restart), with the daemon's state kept.
    pub fn restart_keeping_state(&self) -> Result<(), Error> {
        self.start_anew(true)
    }

    fn start_anew(&self, keep_state: bool) -> Result<(), Error> {
        self.shared.catch_up_and(|core| {
            core.links.drop_latecomers();
            core.engine.restart(keep_state);
            // The ports that the model gave up must not come back.
            self.shared.close_ports(core);
            lock(&self.shared.listeners).restart()
        })
    }

    /// Calls into the model, to seed or inspect it.
    pub(crate) fn with<T>(&self, call: impl FnOnce(&mut M, &mut Context<M>) -> T) -> T {
        self.engine(|engine| engine.with(call))
    }

    /// Calls into the engine, once it has all that clients have sent.
    pub(crate) fn engine<T>(&self, call: impl FnOnce(&mut Engine<M>) -> T) -> T {
        self.shared.catch_up_and(|core| call(&mut core.engine))
    }

    /// Takes in all that clients have sent. One need not wait for the answer to its last request.
    pub(crate) fn catch_up(&self) {
        self.shared.catch_up();
    }

    fn listeners<T>(&self, call: impl FnOnce(&mut Listeners) -> T) -> T {
        self.shared.catch_up_and(|_| call(&mut lock(&self.shared.listeners)))
    }

    #[cfg(all(feature = "native", target_os = "linux"))]
    pub(crate) fn remote(&self) -> Remote<M> {
        Remote(Arc::downgrade(&self.shared))
    }

    /// Opens an in-memory connection that the model sees as coming from `origin`.
    pub(crate) fn attach(&self, origin: Origin) -> DuplexStream {
        self.attach_in(None, origin)
    }

    fn attach_in(&self, runtime: Option<Handle>, origin: Origin) -> DuplexStream {
        let (theirs, ours) = tokio::io::duplex(IN_MEMORY_BUFFER);
        self.shared.catch_up_and(|core| {
            let (key, link) = core.links.add(&self.shared, Wire::Memory(ours));
            link.runtime = runtime;
            core.admit(key, origin);
        });
        theirs
    }

    /// Keeps a connection to `endpoint`, dialling again whenever it fails or ends.
    pub(crate) fn dial(&self, endpoint: Endpoint) {
        self.shared.runtime.spawn(tasks::dial(Arc::clone(&self.shared), endpoint));
    }
}

impl<M: Model> Drop for Server<M> {
    fn drop(&mut self) {
        if std::thread::panicking() {
            // Before the emulator closes its connections, which would crowd out their last words.
            self.catch_up();
            self.show_cause(&[]);
        }
        let verdict = self.stop();
        self.shared.shut_down();
        if let Some(thread) = self.thread.take() {
            let _ = thread.join();
        }
        if let Err(failure) = verdict {
            fail_test(&failure);
        }
    }
}

impl<M: Model> fmt::Debug for Server<M> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Server").field("endpoint", &self.endpoint).finish_non_exhaustive()
    }
}

/// A runtime that may be dropped inside another, as when `start` fails in a `#[tokio::test]`.
struct OwnRuntime(Option<runtime::Runtime>);

impl OwnRuntime {
    fn get(&self) -> &runtime::Runtime {
        self.0.as_ref().expect("the runtime is there until drop")
    }
}

impl Drop for OwnRuntime {
    fn drop(&mut self) {
        if let Some(runtime) = self.0.take() {
            runtime.shutdown_background();
        }
    }
}
