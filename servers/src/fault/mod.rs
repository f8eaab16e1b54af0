//! Ways for the wire to misbehave, shared by all protocols.
//!
//! A fault that concerns bytes is a [`Disturbance`]: it rewrites the steps by which one message is
//! delivered. One that concerns messages is a [`Substitution`], which the engine asks the model for.

mod corrupt;
mod hang_up;
mod pace;
mod spec;
mod table;

use std::time::Duration;

use bytes::Bytes;

use self::corrupt::Corrupt;
use self::hang_up::{Ending, HangUp};
pub(crate) use self::pace::Pieces;
use self::pace::Wait;
pub(crate) use self::table::{FaultTable, Hits};
use crate::lexicon::{Lexicon, Slip, refuse_impossible};
use crate::model::{Request, Rng};
use crate::text::Quoted;

/// One step in delivering a message.
#[derive(Clone, Debug, PartialEq, Eq)]
pub(crate) enum Step {
    Write(Bytes),
    /// Writes in pieces with a pause between them. Kept whole so that memory does not grow with
    /// the number of pieces.
    Trickle(Bytes, Pieces),
    Pause(Duration),
    /// Pauses only if nothing is queued yet, so that what follows gathers behind it.
    Gather(Duration),
    /// Waits for the client's next request.
    AwaitRequest,
    /// Waits until the faults are cleared.
    Stall,
    Close,
    Reset,
}

impl Step {
    pub(crate) fn bytes(&mut self) -> Option<&mut Bytes> {
        match self {
            Self::Write(bytes) | Self::Trickle(bytes, _) => Some(bytes),
            _ => None,
        }
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Role {
    Greeting,
    Response,
    Event,
}

/// One message on its way out.
pub(crate) struct Delivery<'a> {
    pub(crate) steps: &'a mut Vec<Step>,
    /// Where this message starts among the bytes that the fault counts: all of the connection, or
    /// for an aimed fault those of the one answer.
    pub(crate) offset: usize,
    pub(crate) length: usize,
    pub(crate) role: Role,
    pub(crate) rng: &'a mut Rng,
}

trait Disturbance {
    fn disturb(&self, delivery: &mut Delivery<'_>);
}

/// A change to which messages are sent.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Substitution {
    EventsFirst(usize),
    Truncated,
}

#[derive(Clone, Debug, PartialEq, Eq)]
enum Kind {
    Pieces(Pieces),
    Wait(Wait),
    HangUp(HangUp),
    Corrupt(Corrupt),
    Substitution(Substitution),
}

/// A way for the wire to misbehave; see [`Server::fault`](crate::Server::fault).
///
/// Unless aimed with [`on`](Self::on), [`nth`](Self::nth) or [`times`](Self::times), it acts on
/// all that the emulator sends. `FromStr` and `Display` use the spec that `--fault` takes.
///
/// ```
/// use wiredouble::Fault;
///
/// assert_eq!("cut=20,on=vcl.list,nth=2".parse::<Fault>()?, Fault::cut(20).on("vcl.list").nth(2));
/// # Ok::<(), wiredouble::Error>(())
/// ```
#[derive(Clone, Debug, PartialEq, Eq)]
#[must_use = "a fault does nothing until it is given to an emulator"]
pub struct Fault {
    kind: Kind,
    on: Option<String>,
    nth: Option<u64>,
    times: Option<u64>,
    is_verbatim: bool,
}

impl Fault {
    /// The name by which [`on`](Self::on) aims at what a daemon sends before any request.
    pub const GREETING: &str = "greeting";

    fn new(kind: Kind) -> Self {
        Self { kind, on: None, nth: None, times: None, is_verbatim: false }
    }

    /// Writes each message in a few pieces of seeded sizes, with a short pause between them.
    ///
    /// ```
    /// # #[cfg(feature = "varnish")] {
    /// use wiredouble::{Fault, varnish::Varnishd};
    ///
    /// let varnishd = Varnishd::builder().fault(Fault::split()).start()?;
    /// assert_eq!(varnishd.client()?.run(["status"])?, "Child in state running");
    /// # }
    /// # Ok::<(), Box<dyn std::error::Error>>(())
    /// ```
    pub fn split() -> Self {
        Self::new(Kind::Pieces(Pieces::Seeded))
    }

    /// Writes each message in pieces of `size` bytes, with a short pause between them.
    pub fn split_every(size: usize) -> Self {
        Self::new(Kind::Pieces(Pieces::Sized(size.max(1))))
    }

    /// Writes no faster than `bytes_per_second`.
    pub fn throttle(bytes_per_second: usize) -> Self {
        Self::new(Kind::Pieces(Pieces::Throttled(bytes_per_second.max(1))))
    }

    /// Holds output back for `window`, then writes all that has gathered at once.
    pub fn coalesce(window: Duration) -> Self {
        Self::new(Kind::Wait(Wait::Gather(window)))
    }

    /// Waits before the greeting and before each response.
    ///
    /// ```
    /// # #[cfg(feature = "varnish")] {
    /// use std::time::Duration;
    /// use wiredouble::{Fault, varnish::Varnishd};
    ///
    /// let varnishd = Varnishd::start()?;
    /// let mut client = varnishd.client()?;
    /// varnishd.fault(Fault::delay(Duration::from_secs(60)).on("ping"));
    /// client.set_timeout(Duration::from_millis(10));
    /// assert!(client.call(["ping"]).is_err());
    /// # }
    /// # Ok::<(), Box<dyn std::error::Error>>(())
    /// ```
    pub fn delay(duration: Duration) -> Self {
        Self::new(Kind::Wait(Wait::Delay(duration)))
    }

    /// Withholds the response until the client, having given up, sends its next request.
    pub fn late() -> Self {
        Self::new(Kind::Wait(Wait::NextRequest))
    }

    /// Writes `bytes` bytes, then nothing until the faults are cleared.
    pub fn stall(bytes: usize) -> Self {
        Self::new(Kind::HangUp(HangUp { after: bytes, ending: Ending::Stall }))
    }

    /// Writes `bytes` bytes, then closes.
    ///
    /// ```
    /// # #[cfg(feature = "varnish")] {
    /// use wiredouble::{Fault, varnish::Varnishd};
    ///
    /// let varnishd = Varnishd::start()?;
    /// varnishd.fault(Fault::cut(5).on("vcl.list"));
    /// assert!(varnishd.client()?.call(["vcl.list"]).is_err());
    /// # }
    /// # Ok::<(), Box<dyn std::error::Error>>(())
    /// ```
    pub fn cut(bytes: usize) -> Self {
        Self::new(Kind::HangUp(HangUp { after: bytes, ending: Ending::Close }))
    }

    /// Closes instead of answering. The request itself is carried out.
    ///
    /// ```
    /// # #[cfg(feature = "varnish")] {
    /// use wiredouble::{Fault, varnish::Varnishd};
    ///
    /// let varnishd = Varnishd::start()?;
    /// varnishd.fault(Fault::close().on("stop"));
    /// assert!(varnishd.client()?.call(["stop"]).is_err());
    /// assert!(!varnishd.is_child_running());
    /// # }
    /// # Ok::<(), Box<dyn std::error::Error>>(())
    /// ```
    pub fn close() -> Self {
        Self::cut(0)
    }

    /// Like [`close`](Self::close), with a TCP reset. Other transports just close.
    pub fn reset() -> Self {
        Self::new(Kind::HangUp(HangUp { after: 0, ending: Ending::Reset }))
    }

    /// Changes one seeded byte of each message.
    pub fn corrupt() -> Self {
        Self::new(Kind::Corrupt(Corrupt(None)))
    }

    /// Changes the byte at `offset`, counted as [`cut`](Self::cut) counts.
    pub fn corrupt_at(offset: usize) -> Self {
        Self::new(Kind::Corrupt(Corrupt(Some(offset))))
    }

    /// Sends an event that the client subscribed to before the response.
    pub fn event() -> Self {
        Self::flood(1)
    }

    /// Sends `count` events that the client subscribed to, at most a million, before the response.
    ///
    /// ```
    /// # #[cfg(feature = "vici")] {
    /// use wiredouble::{Fault, vici::{Charon, Message}};
    ///
    /// let charon = Charon::start()?;
    /// let mut client = charon.client()?;
    /// client.subscribe("log")?;
    /// charon.fault(Fault::flood(3).on("version"));
    /// client.call("version", Message::new())?;
    /// assert_eq!(client.next_event()?.name, "log");
    /// # }
    /// # Ok::<(), Box<dyn std::error::Error>>(())
    /// ```
    pub fn flood(count: usize) -> Self {
        Self::new(Kind::Substitution(Substitution::EventsFirst(count.min(spec::LARGEST_FLOOD))))
    }

    /// Replaces the response with the protocol's own truncated form: varnishd's 201.
    ///
    /// ```
    /// # #[cfg(feature = "varnish")] {
    /// use wiredouble::{Fault, varnish::{Status, Varnishd}};
    ///
    /// let varnishd = Varnishd::start()?;
    /// varnishd.fault(Fault::truncate().on("vcl.list"));
    /// assert_eq!(varnishd.client()?.call(["vcl.list"])?.status, Status::TRUNCATED);
    /// # }
    /// # Ok::<(), Box<dyn std::error::Error>>(())
    /// ```
    pub fn truncate() -> Self {
        Self::new(Kind::Substitution(Substitution::Truncated))
    }

    /// Acts only on the answer to requests named `name`, or on the [`GREETING`](Self::GREETING).
    ///
    /// ```
    /// # #[cfg(feature = "varnish")] {
    /// use wiredouble::{Fault, varnish::Varnishd};
    ///
    /// let varnishd = Varnishd::start()?;
    /// varnishd.fault(Fault::close().on(Fault::GREETING).once());
    /// assert!(varnishd.client().is_err());
    /// assert!(varnishd.client().is_ok());
    /// # }
    /// # Ok::<(), Box<dyn std::error::Error>>(())
    /// ```
    pub fn on(mut self, name: impl Into<String>) -> Self {
        self.on = Some(name.into());
        self
    }

    /// Says that the name given to [`on`](Self::on) is meant, although it is close to one of the
    /// daemon's. See [`Matcher::verbatim`](crate::Matcher::verbatim).
    pub fn verbatim(mut self) -> Self {
        self.is_verbatim = true;
        self
    }

    /// Acts only on the `n`th such request, counted from 1 across connections from now on.
    ///
    /// ```
    /// # #[cfg(feature = "varnish")] {
    /// use wiredouble::{Fault, varnish::Varnishd};
    ///
    /// let varnishd = Varnishd::start()?;
    /// varnishd.fault(Fault::close().on("ping").nth(2));
    /// let mut client = varnishd.client()?;
    /// assert!(client.call(["ping"]).is_ok());
    /// assert!(client.call(["ping"]).is_err());
    /// # }
    /// # Ok::<(), Box<dyn std::error::Error>>(())
    /// ```
    pub fn nth(mut self, n: u64) -> Self {
        self.nth = Some(n.max(1));
        self
    }

    /// Acts on `count` such requests in a row, starting at [`nth`](Self::nth) if that is given.
    pub fn times(mut self, count: u64) -> Self {
        self.times = Some(count);
        self
    }

    /// Acts on one such request.
    pub fn once(self) -> Self {
        self.times(1)
    }

    /// Fails if it could never act in the protocol that has these requests.
    #[doc(hidden)]
    pub fn check<R: Request>(&self) -> Result<(), crate::Error> {
        refuse_impossible(self.slips(&R::lexicon()))
    }

    pub(crate) fn slips(&self, lexicon: &Lexicon) -> Vec<Slip> {
        let is_on_greeting = self.on.as_deref() == Some(Self::GREETING);
        let lack = match self.kind {
            Kind::Substitution(Substitution::EventsFirst(_)) if !lexicon.has_events => {
                Some("events")
            }
            Kind::Substitution(Substitution::Truncated) if !lexicon.has_truncation => {
                Some("truncated replies; `cut` ends a reply early")
            }
            _ if is_on_greeting && !lexicon.has_greeting => Some("greeting"),
            Kind::Substitution(_) if is_on_greeting => Some("other form of its greeting"),
            _ => None,
        };
        let impossible = lack.map(|what| Slip::impossible(format!("this protocol has no {what}")));
        let name = self.on.as_deref().filter(|_| !self.is_verbatim);
        let misnamed = name.and_then(|name| lexicon.judge_name(name, &[Self::GREETING]));
        let spec = Quoted(self.to_string().as_bytes()).to_string();
        let of_fault = |slip: Slip| Slip {
            text: format!("the fault {spec} cannot act: {}", slip.text),
            ..slip
        };
        impossible.into_iter().chain(misnamed).map(of_fault).collect()
    }

    fn is_aimed(&self) -> bool {
        self.on.is_some() || self.nth.is_some() || self.times.is_some()
    }

    fn disturbance(&self) -> Option<&dyn Disturbance> {
        match &self.kind {
            Kind::Pieces(pieces) => Some(pieces),
            Kind::Wait(wait) => Some(wait),
            Kind::HangUp(hang_up) => Some(hang_up),
            Kind::Corrupt(corrupt) => Some(corrupt),
            Kind::Substitution(_) => None,
        }
    }
}
