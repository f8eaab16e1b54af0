use std::any::Any;
use std::ops::Deref;
use std::time::Duration;

use super::simulated::{Call, Script, Simulated};
use super::wire::Output;
use super::{AgentModel, Client, ClientError, Errno};
use crate::{Error, Server};

/// A running guest agent. It derefs to [`Server`], and stops when dropped.
///
/// Its own methods act on the simulated guest as root, and fail with a native one.
#[derive(Debug)]
#[must_use = "the emulator stops when it is dropped"]
pub struct Agent(pub(super) Server<AgentModel>);

impl Deref for Agent {
    type Target = Server<AgentModel>;

    fn deref(&self) -> &Self::Target {
        &self.0
    }
}

impl Agent {
    /// Connects a [`Client`]. The agent serves one at a time, so this waits for earlier ones to leave.
    pub fn client(&self) -> Result<Client, ClientError> {
        Client::connect(self.endpoint())
    }

    /// Creates or replaces a file in the guest, and the folders above it.
    ///
    /// ```
    /// use wiredouble::agent::Agent;
    ///
    /// let agent = Agent::start()?;
    /// agent.write_file("/etc/app/mode", "fast")?;
    /// assert_eq!(agent.client()?.read_file("/etc/app/mode")?, "fast");
    /// # Ok::<(), Box<dyn std::error::Error>>(())
    /// ```
    pub fn write_file(&self, path: &str, contents: impl AsRef<[u8]>) -> Result<(), Error> {
        self.on_path("write", path, |guest| guest.seed_file(path.as_bytes(), contents.as_ref()))
    }

    /// Creates a folder in the guest, and those above it.
    pub fn create_dir(&self, path: &str) -> Result<(), Error> {
        self.on_path("create", path, |guest| guest.as_root(|sys| sys.make_folders(path.as_bytes())))
    }

    /// Sets the permission bits and the owner of a file in the guest.
    ///
    /// ```
    /// use wiredouble::agent::Agent;
    ///
    /// let agent = Agent::start()?;
    /// agent.write_file("/tmp/key", "")?;
    /// agent.set_access("/tmp/key", 0o600, 0, 0)?;
    /// assert!(agent.client()?.exec("ls -l /tmp/key")?.stdout.starts_with(b"-rw-------"));
    /// # Ok::<(), Box<dyn std::error::Error>>(())
    /// ```
    pub fn set_access(&self, path: &str, mode: u32, uid: u32, gid: u32) -> Result<(), Error> {
        self.on_path("change", path, |guest| {
            guest.as_root(|sys| {
                let inode = sys.find(path.as_bytes())?;
                sys.change_owner(inode, Some(uid), Some(gid))?;
                sys.change_mode(inode, mode)
            })
        })
    }

    /// The contents of a file in the guest.
    ///
    /// ```
    /// use wiredouble::agent::Agent;
    ///
    /// let agent = Agent::start()?;
    /// agent.client()?.exec("echo done > /tmp/log")?;
    /// assert_eq!(agent.read_file("/tmp/log")?, b"done\n");
    /// # Ok::<(), Box<dyn std::error::Error>>(())
    /// ```
    pub fn read_file(&self, path: &str) -> Result<Vec<u8>, Error> {
        self.on_path("read", path, |guest| {
            guest.as_root(|sys| sys.read_file(path.as_bytes(), sys.kernel.files.quota))
        })
    }

    /// The names in a folder of the guest, sorted.
    ///
    /// ```
    /// use wiredouble::agent::Agent;
    ///
    /// let agent = Agent::start()?;
    /// agent.create_dir("/srv/data/new")?;
    /// assert_eq!(agent.read_dir("/srv/data")?, ["new"]);
    /// # Ok::<(), Box<dyn std::error::Error>>(())
    /// ```
    pub fn read_dir(&self, path: &str) -> Result<Vec<String>, Error> {
        let names =
            self.on_path("list", path, |guest| guest.as_root(|sys| sys.list(path.as_bytes())))?;
        Ok(names.iter().map(|name| String::from_utf8_lossy(name).into_owned()).collect())
    }

    /// Makes `command` give `output` at once. See [`script_for`](Self::script_for).
    ///
    /// ```
    /// use wiredouble::agent::{Agent, Output};
    ///
    /// let agent = Agent::start()?;
    /// agent.script("lsmod", Output::success("vsock\n"))?;
    /// assert_eq!(agent.client()?.exec("lsmod")?.stdout, "vsock\n");
    /// # Ok::<(), Box<dyn std::error::Error>>(())
    /// ```
    pub fn script(&self, command: &str, output: Output) -> Result<(), Error> {
        self.script_for(command, Duration::ZERO, output)
    }

    /// Makes `command` take `duration` on the emulator's clock and then give `output`.
    ///
    /// `command` is a whole command line, a program with its arguments, or a program's name alone.
    /// The last two also work inside pipelines and scripts.
    ///
    /// ```
    /// use std::time::Duration;
    /// use wiredouble::agent::{Agent, Output};
    ///
    /// let agent = Agent::builder().frozen().start()?;
    /// agent.script_for("fsck", Duration::from_secs(90), Output::success("clean\n"))?;
    /// let mut client = agent.client()?;
    /// let job = client.start_job("fsck -n /dev/vda | wc -l")?;
    /// assert_eq!(client.wait_job(job, 0)?, None);
    /// agent.advance(Duration::from_secs(90));
    /// assert_eq!(client.wait_job(job, 0)?, Some(Output::success("1\n")));
    /// # Ok::<(), Box<dyn std::error::Error>>(())
    /// ```
    pub fn script_for(
        &self,
        command: &str,
        duration: Duration,
        output: Output,
    ) -> Result<(), Error> {
        self.simulated(|guest| guest.script(command.as_bytes(), Script { duration, output }))
    }

    /// Adds a syscall, or replaces one, for requests from the host.
    ///
    /// `handler` runs on the emulator's thread, under its lock, so it must not call the emulator.
    ///
    /// ```
    /// use wiredouble::agent::{Agent, Syscall};
    ///
    /// let agent = Agent::start()?;
    /// agent.on_syscall(1000, |call| call.write(call.arg(0), b"ok").map(|()| 2))?;
    /// let mut client = agent.client()?;
    /// assert_eq!(client.syscall(Syscall::new(1000).buffer([0; 2]))?.buffers[0], "ok");
    /// assert_eq!(client.syscall(Syscall::new(1000).arg(0xdead))?.value, -14);
    /// # Ok::<(), Box<dyn std::error::Error>>(())
    /// ```
    pub fn on_syscall(
        &self,
        number: u32,
        handler: impl FnMut(&mut Call<'_>) -> Result<i64, Errno> + Send + 'static,
    ) -> Result<(), Error> {
        self.simulated(|guest| {
            guest.handlers.syscalls.insert(number, Box::new(handler));
        })
    }

    /// Adds an ioctl, on every open descriptor, or replaces one.
    ///
    /// The call's arguments are the descriptor, `command`, and the address of the data.
    ///
    /// ```
    /// use wiredouble::agent::{Agent, Errno, Syscall, sysno};
    ///
    /// let agent = Agent::start()?;
    /// agent.on_ioctl(0x7701, |_| Err(Errno::EBUSY))?;
    /// let mut client = agent.client()?;
    /// let fd = client.syscall(Syscall::new(sysno::OPEN).path("/dev/null").arg(0))?.result()?;
    /// assert_eq!(client.ioctl(fd.try_into()?, 0x7701, [])?.result(), Err(Errno::EBUSY));
    /// # Ok::<(), Box<dyn std::error::Error>>(())
    /// ```
    pub fn on_ioctl(
        &self,
        command: u32,
        handler: impl FnMut(&mut Call<'_>) -> Result<i64, Errno> + Send + 'static,
    ) -> Result<(), Error> {
        self.simulated(|guest| {
            guest.handlers.ioctls.insert(command, Box::new(handler));
        })
    }

    fn on_path<T>(
        &self,
        action: &str,
        path: &str,
        call: impl FnOnce(&mut Simulated) -> Result<T, Errno>,
    ) -> Result<T, Error> {
        self.simulated(call)?.map_err(|cause| {
            Error::Invalid(format!("cannot {action} {path} in the guest: {cause}"))
        })
    }

    fn simulated<T>(&self, call: impl FnOnce(&mut Simulated) -> T) -> Result<T, Error> {
        let result = self.0.with(|model, cx| {
            model.guest.set_time(cx.now());
            let guest: &mut dyn Any = &mut *model.guest;
            let result = guest.downcast_mut().map(call);
            model.collect(cx);
            result
        });
        result
            .ok_or_else(|| Error::Invalid("only the simulated guest can be set up directly".into()))
    }
}
