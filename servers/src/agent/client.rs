use std::fmt;
use std::io::{self, Read, Write};
use std::time::Duration;

use bytes::{Bytes, BytesMut};

use super::Errno;
use super::layout::ioctl_reads;
use super::wire::{self, Answer, IoctlBuf, Output, Pointee, Pointer, Request, Syscall, WorkerKind};
use crate::client_error::impl_client_error;
use crate::text::Printable;
use crate::{Endpoint, Stream};

const DEFAULT_TIMEOUT: Duration = Duration::from_secs(60);

/// Linux keeps the results from minus this to -1 for errors.
const HIGHEST_ERRNO: i64 = 4095;

/// A blocking client of the agent protocol.
///
/// After any error but [`ClientError::Refused`] and [`ClientError::BadRequest`] the conversation is out of
/// step, and every later call fails rather than take another's answer.
#[derive(Debug)]
pub struct Client<S = Stream> {
    stream: S,
    input: BytesMut,
    is_in_step: bool,
    endpoint: Option<Endpoint>,
}

/// Why a call of a [`Client`] failed.
#[non_exhaustive]
pub enum ClientError {
    /// The agent could not be reached.
    Connect(crate::Error),
    /// The answer did not come in time.
    TimedOut,
    /// The agent closed the connection.
    Closed,
    /// The connection failed, now or in an earlier call.
    Io(io::Error),
    /// The request does not fit a frame. Nothing was sent.
    BadRequest(wire::Error),
    /// The agent sent something that is no answer to the request.
    BadReply(String),
    /// The agent answered ERROR, with this text.
    Refused(Bytes),
}

/// A command running in the background.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Job {
    /// Its id.
    pub id: u32,
    /// Its process.
    pub pid: i32,
}

/// What a syscall or an ioctl gave back.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Returned {
    /// The return value; a failure is the negative errno.
    pub value: i64,
    /// Each buffer after the call, then each output pointer's memory.
    pub buffers: Vec<Bytes>,
}

impl Returned {
    /// The return value, or the errno.
    pub fn result(&self) -> Result<i64, Errno> {
        if (-HIGHEST_ERRNO..0).contains(&self.value) {
            Err(Errno(-self.value as i32))
        } else {
            Ok(self.value)
        }
    }
}

impl Client {
    /// Connects and waits for READY, which comes once the agent's earlier clients have left.
    pub fn connect(endpoint: &Endpoint) -> Result<Self, ClientError> {
        let mut stream = Stream::connect(endpoint).map_err(ClientError::Connect)?;
        stream.set_timeout(Some(DEFAULT_TIMEOUT))?;
        let client = Self::new(stream)?;
        Ok(Self { endpoint: Some(endpoint.clone()), ..client })
    }

    /// Bounds each read and write, instead of at 60 seconds. `None` waits for ever.
    pub fn set_timeout(&mut self, timeout: impl Into<Option<Duration>>) {
        // Only a socket that is already broken refuses, and the next call reports that.
        let _ = self.stream.set_timeout(timeout.into());
    }

    /// Starts a worker and connects to it. It exits when that client is dropped.
    pub fn spawn_worker(&mut self, kind: WorkerKind) -> Result<Self, ClientError> {
        let unknown = || crate::Error::Invalid("a worker needs a client made by `connect`".into());
        let endpoint = self.endpoint.clone().ok_or_else(unknown).map_err(ClientError::Connect)?;
        let (port, _) = self.start_worker(kind)?;
        Self::connect(&endpoint.with_port(port).map_err(ClientError::Connect)?)
    }
}

impl<S: Read + Write> Client<S> {
    /// Waits for READY on a stream that is already connected.
    pub fn new(stream: S) -> Result<Self, ClientError> {
        let mut client = Self { stream, input: BytesMut::new(), is_in_step: true, endpoint: None };
        match client.receive()? {
            Answer::Ready => Ok(client),
            other => Err(client.unexpected(&other)),
        }
    }

    /// Sends any request and gives its answer, whatever that is.
    pub fn request(&mut self, request: &Request) -> Result<Answer, ClientError> {
        if !self.is_in_step {
            return Err(ClientError::Io(io::Error::other("an earlier call broke the connection")));
        }
        let mut frame = BytesMut::new();
        request.encode(&mut frame).map_err(ClientError::BadRequest)?;
        // Stays false if anything fails before the whole answer has been read.
        self.is_in_step = false;
        self.stream.write_all(&frame).and_then(|()| self.stream.flush())?;
        let answer = self.receive()?;
        self.is_in_step = true;
        Ok(answer)
    }

    /// Runs a shell command to its end.
    pub fn exec(&mut self, command: impl AsRef<[u8]>) -> Result<Output, ClientError> {
        match self.request(&Request::Exec(owned(command)))? {
            Answer::ExecResult(output) => Ok(output),
            other => Err(self.unexpected(&other)),
        }
    }

    /// Creates or replaces a file.
    pub fn write_file(
        &mut self,
        path: impl AsRef<[u8]>,
        data: impl AsRef<[u8]>,
    ) -> Result<(), ClientError> {
        self.file_data(&Request::WriteFile { path: owned(path), data: owned(data) })?;
        Ok(())
    }

    /// Reads a file.
    pub fn read_file(&mut self, path: impl AsRef<[u8]>) -> Result<Bytes, ClientError> {
        self.file_data(&Request::ReadFile(owned(path)))
    }

    /// Makes a syscall, with or without embedded pointers.
    pub fn syscall(&mut self, call: Syscall) -> Result<Returned, ClientError> {
        let buffers = call.buffers.iter().map(|buffer| buffer.data.len());
        let sizes: Vec<_> = buffers.chain(output_sizes(&call.pointers)).collect();
        self.returned(&call.into(), Some(&sizes))
    }

    /// Makes an ioctl. Its data comes back as the one buffer if `command`'s direction has read.
    pub fn ioctl(
        &mut self,
        fd: i32,
        command: u64,
        data: impl AsRef<[u8]>,
    ) -> Result<Returned, ClientError> {
        self.returned(&Request::Ioctl { fd, command, data: owned(data) }, None)
    }

    /// Makes an ioctl whose struct holds pointers. The first buffer is the struct, or is empty
    /// unless the command's direction has read. The output memory follows.
    pub fn ioctl_buf(&mut self, call: IoctlBuf) -> Result<Returned, ClientError> {
        let returned = if ioctl_reads(call.command) { call.data.len() } else { 0 };
        let sizes: Vec<_> = [returned].into_iter().chain(output_sizes(&call.pointers)).collect();
        self.returned(&Request::IoctlBuf(call), Some(&sizes))
    }

    /// Starts a shell command in the background.
    ///
    /// ```
    /// use wiredouble::agent::{Agent, Output};
    ///
    /// let agent = Agent::start()?;
    /// let mut client = agent.client()?;
    /// let job = client.start_job("echo done")?;
    /// assert_eq!(client.wait_job(job, 30)?, Some(Output::success("done\n")));
    /// # Ok::<(), Box<dyn std::error::Error>>(())
    /// ```
    pub fn start_job(&mut self, command: impl AsRef<[u8]>) -> Result<Job, ClientError> {
        match self.request(&Request::ExecAsync(owned(command)))? {
            Answer::JobStarted { job, pid } => Ok(Job { id: job, pid }),
            other => Err(self.unexpected(&other)),
        }
    }

    /// Waits up to `timeout_seconds` for a job to end. `None` means that it is still running.
    pub fn wait_job(
        &mut self,
        job: Job,
        timeout_seconds: u32,
    ) -> Result<Option<Output>, ClientError> {
        let output = self.job_result(&Request::JobWait { job: job.id, timeout_seconds })?;
        Ok(Some(output).filter(|output| output.exit_code != Output::STILL_RUNNING))
    }

    /// Kills a job and gives its result.
    pub fn kill_job(&mut self, job: Job) -> Result<Output, ClientError> {
        self.job_result(&Request::JobKill(job.id))
    }

    /// Starts a worker and gives its port and pid, for the caller to connect to.
    pub fn start_worker(&mut self, kind: WorkerKind) -> Result<(u32, i32), ClientError> {
        match self.request(&Request::SpawnWorker(kind))? {
            Answer::WorkerStarted { port, pid } => Ok((port, pid)),
            other => Err(self.unexpected(&other)),
        }
    }

    /// Powers the guest off.
    pub fn shutdown(mut self) -> Result<(), ClientError> {
        match self.request(&Request::Shutdown)? {
            Answer::Ready => Ok(()),
            other => Err(self.unexpected(&other)),
        }
    }

    fn file_data(&mut self, request: &Request) -> Result<Bytes, ClientError> {
        match self.request(request)? {
            Answer::FileData(data) => Ok(data),
            other => Err(self.unexpected(&other)),
        }
    }

    fn job_result(&mut self, request: &Request) -> Result<Output, ClientError> {
        match self.request(request)? {
            Answer::JobResult(output) => Ok(output),
            other => Err(self.unexpected(&other)),
        }
    }

    /// Cuts the result's data into `sizes`, or with `None` leaves it whole.
    fn returned(
        &mut self,
        call: &Request,
        sizes: Option<&[usize]>,
    ) -> Result<Returned, ClientError> {
        let (value, mut data) = match self.request(call)? {
            Answer::SyscallResult { result, data } => (result, data),
            other => return Err(self.unexpected(&other)),
        };
        let whole = if data.is_empty() { Vec::new() } else { vec![data.len()] };
        let sizes = sizes.unwrap_or(&whole);
        let wanted: usize = sizes.iter().sum();
        if wanted != data.len() {
            self.is_in_step = false;
            let got = data.len();
            return Err(ClientError::BadReply(format!("{got} bytes of buffers, not {wanted}")));
        }
        Ok(Returned { value, buffers: sizes.iter().map(|size| data.split_to(*size)).collect() })
    }

    fn receive(&mut self) -> Result<Answer, ClientError> {
        let mut chunk = [0; 16 << 10];
        loop {
            let decoded = Answer::decode(&mut self.input);
            if let Some(answer) = decoded.map_err(|e| ClientError::BadReply(e.to_string()))? {
                return Ok(answer);
            }
            match self.stream.read(&mut chunk) {
                Ok(0) => return Err(ClientError::Closed),
                Ok(count) => self.input.extend_from_slice(&chunk[..count]),
                Err(error) if error.kind() == io::ErrorKind::Interrupted => {}
                Err(error) => return Err(error.into()),
            }
        }
    }

    fn unexpected(&mut self, answer: &Answer) -> ClientError {
        if let Answer::Error(text) = answer {
            return ClientError::Refused(text.clone());
        }
        self.is_in_step = false;
        ClientError::BadReply(format!("an unexpected {}", answer.lower_case_name().to_uppercase()))
    }
}

fn owned(bytes: impl AsRef<[u8]>) -> Bytes {
    Bytes::copy_from_slice(bytes.as_ref())
}

fn output_sizes(pointers: &[Pointer]) -> impl Iterator<Item = usize> {
    pointers.iter().filter_map(|pointer| match pointer.to {
        Pointee::Output(length) => Some(length as usize),
        Pointee::Input(_) => None,
    })
}

impl fmt::Display for ClientError {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Connect(error) => error.fmt(f),
            Self::TimedOut => f.write_str("the agent did not answer in time"),
            Self::Closed => f.write_str("the connection to the agent is closed"),
            Self::Io(error) => write!(f, "the connection to the agent failed: {error}"),
            Self::BadRequest(error) => error.fmt(f),
            Self::BadReply(what) => write!(f, "the agent broke the protocol: {what}"),
            Self::Refused(text) => write!(f, "the agent answered: {}", Printable(text)),
        }
    }
}

impl_client_error!(ClientError, wire: BadRequest);
