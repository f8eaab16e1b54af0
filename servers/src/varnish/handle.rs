//! A running varnishd emulator, and what a test can do to it directly.

use std::ops::Deref;
use std::path::{Path, PathBuf};
use std::time::{Duration, UNIX_EPOCH};

use super::builder::{Options, random_secret_bytes};
use super::daemon::state::{State, read_secret};
use super::daemon::{VarnishdModel, health};
use super::format::{readable, widen};
use super::wire::{Challenge, Reply, Status};
use super::{Backend, Ban, Client, ClientError, Health, Vcl, commands};
use crate::model::{Origin, Rng};
use crate::settings::Address;
use crate::transport::PrivateFolder;
use crate::{Builder, Endpoint, Error, Server, Stream};

/// The listen backlog of varnishd's `-T` socket.
const BACKLOG: u16 = 10;

/// An emulated varnishd. It derefs to [`Server`] for the journal, stubs, faults and the clock.
///
/// The calls here pass by authentication, stubs and the journal. Those that change something
/// refuse what the CLI would refuse, in its words.
///
/// ```
/// use wiredouble::varnish::{Profile, Varnishd};
///
/// let varnishd = Varnishd::builder().profile(Profile::V7_1).start()?;
/// varnishd.load_vcl("blue", "vcl 4.1; backend origin none;")?;
/// varnishd.stub("vcl.use").once().reply((300, "not now"));
///
/// let mut client = varnishd.client()?;
/// assert_eq!(client.call(["vcl.use", "blue"])?.status, 300);
/// assert_eq!(client.call(["vcl.use", "blue"])?.status, 200);
/// assert_eq!(varnishd.active_vcl().unwrap(), "blue");
/// # Ok::<(), Box<dyn std::error::Error>>(())
/// ```
#[derive(Debug)]
#[must_use = "the emulator stops when it is dropped"]
pub struct Varnishd {
    server: Server<VarnishdModel>,
    secret_file: Option<PathBuf>,
    _folder: Option<PrivateFolder>,
}

impl Deref for Varnishd {
    type Target = Server<VarnishdModel>;

    fn deref(&self) -> &Self::Target {
        &self.server
    }
}

pub(super) fn succeeded(reply: &Reply) -> Result<(), Error> {
    match reply.status {
        Status::OK | Status::TRUNCATED => Ok(()),
        _ => {
            let cause = reply.hidden_cause().map(|cause| format!("{cause}: ")).unwrap_or_default();
            Err(Error::Invalid(cause + reply.text().trim_end()))
        }
    }
}

impl Varnishd {
    /// Starts one on a free loopback port, with a random secret file, the VCL `boot` and the child
    /// running.
    pub fn start() -> Result<Self, Error> {
        Self::builder().start()
    }

    /// The same, with options.
    pub fn builder() -> Builder<Options> {
        Builder::new(Options::default(), Address::At(Endpoint::loopback()), BACKLOG)
    }

    pub(super) fn new(
        server: Server<VarnishdModel>,
        secret_file: Option<PathBuf>,
        folder: Option<PrivateFolder>,
    ) -> Self {
        Self { server, secret_file, _folder: folder }
    }

    /// The file to give a client as `-S`. There is none after `no_secret`.
    pub fn secret_file(&self) -> Option<&Path> {
        self.secret_file.as_deref()
    }

    /// The secret file's bytes as they are now. Empty if there is no such file.
    pub fn secret(&self) -> Vec<u8> {
        self.secret_file().and_then(|path| read_secret(path).ok()).unwrap_or_default()
    }

    /// Overwrites the secret file. Connections that have authenticated go on.
    pub fn set_secret(&self, bytes: impl AsRef<[u8]>) -> Result<(), Error> {
        let path =
            self.secret_file().ok_or(Error::Invalid("this varnishd has no secret".into()))?;
        // Under the emulator's lock, so that no `auth` reads half a file.
        let written = self.with(|_, _| {
            use std::io::Write;
            use std::os::unix::fs::OpenOptionsExt;
            let mut options = std::fs::OpenOptions::new();
            options
                .write(true)
                .create(true)
                .truncate(true)
                .mode(0o600)
                .open(path)?
                .write_all(bytes.as_ref())
        });
        written.map_err(|cause| Error::file("write the secret file", path, cause))
    }

    /// Overwrites the secret file with a new random secret.
    ///
    /// ```
    /// use wiredouble::varnish::{Client, Varnishd};
    ///
    /// let varnishd = Varnishd::start()?;
    /// let old = varnishd.secret();
    /// varnishd.rotate_secret()?;
    /// assert!(Client::connect(varnishd.endpoint(), &old).is_err());
    /// # Ok::<(), Box<dyn std::error::Error>>(())
    /// ```
    pub fn rotate_secret(&self) -> Result<(), Error> {
        self.set_secret(random_secret_bytes(&mut Rng::unpredictable().map_err(Error::System)?))
    }

    /// Poses this challenge on every new connection.
    pub fn set_challenge(&self, challenge: impl Into<Challenge>) {
        self.with(|daemon, _| daemon.fixed_challenge = Some(challenge.into()));
    }

    /// Greets the clients that the option `booting` kept waiting, and all later ones.
    pub fn finish_booting(&self) {
        self.with(VarnishdModel::finish_booting);
    }

    /// Connects and authenticates.
    pub fn client(&self) -> Result<Client, ClientError> {
        Client::connect(self.endpoint(), &self.secret())
    }

    /// Connects as the terminal of `varnishd -d` does: in memory, with no authentication.
    pub fn console(&self) -> Stream {
        Stream::in_memory(self.attach(Origin::Console))
    }

    /// Carries out any command, and gives its whole reply whatever `cli_limit` is.
    ///
    /// ```
    /// use wiredouble::varnish::{Status, Varnishd};
    ///
    /// let varnishd = Varnishd::start()?;
    /// assert_eq!(varnishd.command(&["vcl.discard", "boot"]).status, Status::CANT);
    /// # Ok::<(), Box<dyn std::error::Error>>(())
    /// ```
    pub fn command(&self, words: &[&str]) -> Reply {
        self.command_bytes(words)
    }

    /// [`command`](Self::command), with words that need not be UTF-8.
    pub fn command_bytes(&self, words: &[impl AsRef<[u8]>]) -> Reply {
        self.with(|daemon, cx| {
            let reply = commands::directly(&mut daemon.state, cx.now(), |call| call.command(words));
            daemon.report_assumptions(cx);
            reply
        })
    }

    fn change(&self, words: &[&str]) -> Result<(), Error> {
        succeeded(&self.command(words))
    }

    fn inspect<T>(&self, look: impl FnOnce(&mut State, Duration) -> T) -> T {
        self.with(|daemon, cx| {
            daemon.state.catch_up(cx.now());
            look(&mut daemon.state, cx.now())
        })
    }

    /// `vcl.inline`
    ///
    /// ```
    /// use wiredouble::varnish::Varnishd;
    ///
    /// let varnishd = Varnishd::start()?;
    /// varnishd.load_vcl("blue", "vcl 4.1; backend origin none;")?;
    /// varnishd.use_vcl("blue")?;
    /// assert_eq!(varnishd.active_vcl().unwrap(), "blue");
    /// # Ok::<(), Box<dyn std::error::Error>>(())
    /// ```
    pub fn load_vcl(&self, name: &str, source: &str) -> Result<(), Error> {
        self.load_vcl_bytes(name, source)
    }

    /// `vcl.inline` of any bytes, such as those of a file with a comment in Latin-1.
    ///
    /// ```
    /// use wiredouble::varnish::Varnishd;
    ///
    /// let varnishd = Varnishd::start()?;
    /// varnishd.load_vcl_bytes("blue", b"vcl 4.1; backend origin none; # caf\xe9\n")?;
    /// assert_eq!(varnishd.vcls()[1].name, "blue");
    /// # Ok::<(), Box<dyn std::error::Error>>(())
    /// ```
    pub fn load_vcl_bytes(&self, name: &str, source: impl AsRef<[u8]>) -> Result<(), Error> {
        succeeded(&self.command_bytes(&[b"vcl.inline", name.as_bytes(), source.as_ref()]))
    }

    /// `vcl.use`
    pub fn use_vcl(&self, name: &str) -> Result<(), Error> {
        self.change(&["vcl.use", name])
    }

    /// `vcl.label`
    ///
    /// ```
    /// use wiredouble::varnish::Varnishd;
    ///
    /// let varnishd = Varnishd::start()?;
    /// varnishd.label_vcl("live", "boot")?;
    /// assert_eq!(varnishd.vcls()[1].target.as_deref(), Some("boot"));
    /// # Ok::<(), Box<dyn std::error::Error>>(())
    /// ```
    pub fn label_vcl(&self, label: &str, name: &str) -> Result<(), Error> {
        self.change(&["vcl.label", label, name])
    }

    /// Keeps a warm VCL busy, as a request in flight does. A label holds the VCL behind it.
    ///
    /// Until [`release_vcl`](Self::release_vcl) or the child's end, it does not get cold, and it
    /// stays in `vcl.list` if it is discarded. Holds add up.
    ///
    /// ```
    /// let varnishd = wiredouble::varnish::Varnishd::start()?;
    /// varnishd.hold_vcl("boot")?;
    /// varnishd.load_vcl("next", "vcl 4.1; backend origin none;")?;
    /// varnishd.use_vcl("next")?;
    /// varnishd.command(&["vcl.discard", "boot"]);
    /// assert!(varnishd.command(&["vcl.list"]).text().starts_with("discarded"));
    ///
    /// varnishd.release_vcl("boot")?;
    /// assert_eq!(varnishd.vcls().len(), 1);
    /// # Ok::<(), wiredouble::Error>(())
    /// ```
    pub fn hold_vcl(&self, name: &str) -> Result<(), Error> {
        self.inspect(|state, _| {
            state.child.as_ref().ok_or(Error::Invalid("the child is not running".into()))?;
            let held = state.vcls.hold(&widen(name));
            held.map_err(|refusal| Error::Invalid(readable(refusal.text.trim_end())))
        })
    }

    /// Ends one hold that was taken by this name. Of several VCLs, the oldest is let go first.
    pub fn release_vcl(&self, name: &str) -> Result<(), Error> {
        let released = self.inspect(|state, now| state.vcls.release(name, now));
        released.ok_or_else(|| Error::Invalid(format!("no VCL is held as {name:?}")))
    }

    /// The VCLs and labels in order of loading, and then the discarded ones that are still held.
    pub fn vcls(&self) -> Vec<Vcl> {
        self.inspect(|State { vcls, .. }, _| {
            let all = vcls.with_discarded().map(|vcl| {
                let program = vcl.program.as_deref().or_else(|| vcls.program(&vcl.name));
                Vcl {
                    name: vcl.name.clone(),
                    is_active: vcls.serves(vcl),
                    state: vcl.state,
                    is_warm: vcl.is_warm,
                    busy: vcl.holds.len(),
                    is_discarded: vcl.is_discarded,
                    target: vcl.target().map(String::from),
                    source: program.map(|it| readable(&it.sources[0].text)).unwrap_or_default(),
                }
            });
            all.collect()
        })
    }

    /// The name of the active VCL or label.
    pub fn active_vcl(&self) -> Option<String> {
        self.inspect(|state, _| state.vcls.active.clone())
    }

    /// Makes the next compilation fail with 106, and `message` as the compiler's complaint.
    ///
    /// ```
    /// use wiredouble::varnish::Varnishd;
    ///
    /// let varnishd = Varnishd::start()?;
    /// varnishd.fail_next_compile("out of memory");
    /// let reply = varnishd.client()?.call(["vcl.inline", "blue", "vcl 4.1; backend origin none;"])?;
    /// assert!(reply.text().contains("out of memory"));
    /// # Ok::<(), Box<dyn std::error::Error>>(())
    /// ```
    pub fn fail_next_compile(&self, message: &str) {
        self.inspect(|state, _| state.next_compile_failure = Some(widen(message)));
    }

    /// Makes a client's next `vcl.load` or `vcl.inline` take this long on the emulator's clock.
    ///
    /// As in the real daemon, no other client is served meanwhile.
    pub fn delay_next_compile(&self, by: Duration) {
        self.with(|daemon, _| daemon.next_compile_takes = Some(by));
    }

    /// `ban`, with the words in one string: `req.url ~ ^/news/ && obj.status == 200`.
    ///
    /// ```
    /// use wiredouble::varnish::Varnishd;
    ///
    /// let varnishd = Varnishd::start()?;
    /// varnishd.add_ban("req.url ~ ^/news/")?;
    /// assert_eq!(varnishd.bans()[0].expression, "req.url ~ ^/news/");
    /// # Ok::<(), Box<dyn std::error::Error>>(())
    /// ```
    pub fn add_ban(&self, expression: &str) -> Result<(), Error> {
        self.change(&["ban", expression])
    }

    /// Every ban that the running child accepted, oldest first, listed still or not.
    pub fn bans(&self) -> Vec<Ban> {
        self.inspect(|state, _| {
            let Some(bans) = state.child.as_ref().map(|child| &child.bans) else {
                return Vec::new();
            };
            let given = bans.all.iter().enumerate().filter(|(_, ban)| !ban.expression.is_empty());
            let all = given.map(|(index, ban)| Ban {
                expression: readable(&ban.expression),
                time: UNIX_EPOCH + ban.time,
                is_completed: ban.is_completed,
                is_listed: index >= bans.first_listed,
            });
            all.collect()
        })
    }

    /// `param.set`
    ///
    /// ```
    /// use wiredouble::varnish::Varnishd;
    ///
    /// let varnishd = Varnishd::start()?;
    /// varnishd.set_param("default_ttl", "60")?;
    /// assert_eq!(varnishd.param("default_ttl").unwrap(), "60.000");
    /// # Ok::<(), Box<dyn std::error::Error>>(())
    /// ```
    pub fn set_param(&self, name: &str, value: &str) -> Result<(), Error> {
        self.set_param_bytes(name, value)
    }

    /// `param.set`, with a value that need not be UTF-8.
    pub fn set_param_bytes(&self, name: &str, value: impl AsRef<[u8]>) -> Result<(), Error> {
        succeeded(&self.command_bytes(&[b"param.set", name.as_bytes(), value.as_ref()]))
    }

    /// A parameter's value as `param.show` writes it, such as `120.000`.
    pub fn param(&self, name: &str) -> Option<String> {
        self.inspect(|state, _| Some(state.params.value(state.params.spec(name).ok()?).shown))
    }

    /// The backends and directors of all VCLs.
    pub fn backends(&self) -> Vec<Backend> {
        self.inspect(|state, now| {
            let mut all = Vec::new();
            for vcl in state.vcls.with_discarded() {
                let health = health::effective(vcl.backends(), &vcl.conditions, now);
                for ((backend, condition), health) in
                    vcl.backends().iter().zip(&vcl.conditions).zip(health)
                {
                    let name = format!("{}.{}", vcl.name, backend.name);
                    all.push(Backend { name, admin: condition.admin, health });
                }
            }
            all
        })
    }

    /// `backend.set_health`, with `None` for `auto`.
    ///
    /// ```
    /// use wiredouble::varnish::{Health, Varnishd};
    ///
    /// let varnishd = Varnishd::start()?;
    /// varnishd.set_backend_health("default", Health::Sick)?;
    /// assert_eq!(varnishd.backends()[0].health, Health::Sick);
    /// # Ok::<(), Box<dyn std::error::Error>>(())
    /// ```
    pub fn set_backend_health(
        &self,
        pattern: &str,
        health: impl Into<Option<Health>>,
    ) -> Result<(), Error> {
        let word = health.into().map_or("auto".into(), |health| health.to_string());
        self.change(&["backend.set_health", pattern, &word])
    }

    /// Makes the probes of the matching backends find this, as if they long had.
    ///
    /// Until then every probe fails, as when nothing listens at the backend's address.
    pub fn set_probe_health(&self, pattern: &str, health: Health) -> Result<(), Error> {
        self.inspect(|state, now| {
            let mut outcome =
                Err(Error::Invalid(format!("no backend with a probe matches {pattern:?}")));
            for (vcl, backends) in commands::matching_backends(&state.vcls, &widen(pattern)) {
                let vcl = state.vcls.at_mut(vcl);
                for backend in backends {
                    if vcl.backends()[backend].has_probe() {
                        vcl.conditions[backend].seed(now, health);
                        outcome = Ok(());
                    }
                }
            }
            outcome
        })
    }

    /// Whether `status` would say `running`.
    pub fn is_child_running(&self) -> bool {
        self.inspect(|state, _| state.child.is_some())
    }

    /// `start`
    pub fn start_child(&self) -> Result<(), Error> {
        self.change(&["start"])
    }

    /// `stop`
    ///
    /// ```
    /// use wiredouble::varnish::Varnishd;
    ///
    /// let varnishd = Varnishd::start()?;
    /// varnishd.stop_child()?;
    /// assert_eq!(varnishd.client()?.run(["status"])?, "Child in state stopped");
    /// # Ok::<(), Box<dyn std::error::Error>>(())
    /// ```
    pub fn stop_child(&self) -> Result<(), Error> {
        self.change(&["stop"])
    }

    /// Crashes the child, leaving `message` for `panic.show`.
    ///
    /// Bans and forced health are lost. A new child starts unless `auto_restart` is off.
    ///
    /// ```
    /// use wiredouble::varnish::Varnishd;
    ///
    /// let varnishd = Varnishd::start()?;
    /// varnishd.panic_child("out of workspace")?;
    /// assert!(varnishd.client()?.run(["panic.show"])?.contains("out of workspace"));
    /// # Ok::<(), Box<dyn std::error::Error>>(())
    /// ```
    pub fn panic_child(&self, message: &str) -> Result<(), Error> {
        self.inspect(|state, now| {
            state.child.as_ref().ok_or(Error::Invalid("the child is not running".into()))?;
            state.panic_child(now, &widen(message));
            Ok(())
        })
    }
}
