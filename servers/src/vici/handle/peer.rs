//! Giving the peer a configuration of its own.

use super::Charon;
use crate::Error;
use crate::engine::Engine;
use crate::model::Context;
use crate::vici::{CharonModel, Message, Streamed};

impl Charon {
    /// Runs a command in the peer, which is a second charon of the same release and plugins.
    ///
    /// From the first `load-` command that succeeds, the peer no longer obliges: a new tunnel comes
    /// up only if the two configurations agree. Errors are those of [`command`](Self::command).
    ///
    /// ```
    /// use wiredouble::vici::{Charon, Message};
    ///
    /// let secret = |data| Message::new().value("type", "IKE").value("data", data);
    /// let rounds = "local { auth = psk } remote { auth = psk }";
    /// let gw: Message = format!("gw {{ remote_addrs = [192.0.2.2] {rounds} }}").parse()?;
    ///
    /// let charon = Charon::start()?;
    /// charon.command("load-conn", gw)?;
    /// charon.command("load-shared", secret("ours"))?;
    /// charon.peer_command("load-conn", format!("any {{ {rounds} }}").parse()?)?;
    /// charon.peer_command("load-shared", secret("theirs"))?;
    /// assert!(charon.command("initiate", Message::new().value("ike", "gw")).is_err());
    ///
    /// charon.peer_command("load-shared", secret("ours"))?;
    /// charon.command("initiate", Message::new().value("ike", "gw"))?;
    /// # Ok::<(), Box<dyn std::error::Error>>(())
    /// ```
    pub fn peer_command(&self, command: &str, arguments: Message) -> Result<Streamed, Error> {
        super::successful(command, self.peer_answer(command, arguments)?)
    }

    /// The same, but a response with an `errmsg` is no error. The runner needs it whole.
    #[doc(hidden)]
    pub fn peer_answer(&self, command: &str, arguments: Message) -> Result<Streamed, Error> {
        self.with(|model, cx| model.ask_peer(cx, command, arguments))
    }
}

impl Engine<CharonModel> {
    /// As [`Charon::peer_command`].
    ///
    /// ```
    /// let mut engine = wiredouble::vici::Charon::builder().engine()?;
    /// engine.peer_command("load-conn", "gw { version = 2 }".parse()?)?;
    /// # Ok::<(), Box<dyn std::error::Error>>(())
    /// ```
    pub fn peer_command(&mut self, command: &str, arguments: Message) -> Result<Streamed, Error> {
        super::successful(command, self.with(|model, cx| model.ask_peer(cx, command, arguments))?)
    }
}

impl CharonModel {
    fn ask_peer(
        &mut self,
        cx: &mut Context<Self>,
        command: &str,
        arguments: Message,
    ) -> Result<Streamed, Error> {
        let known = self.configured_peer.take();
        let was_configured = known.is_some();
        self.configured_peer = known.or_else(|| Some(self.new_peer(cx.now())));
        let outcome =
            self.act(cx, |daemon| daemon.there(|peer| peer.answer_test(command, arguments)));
        let outcome = outcome.unwrap_or_else(|| Err(Error::Invalid("there is no peer".into())));
        let is_done = outcome.as_ref().is_ok_and(|it| it.response.get_str("errmsg").is_none());
        let configures = command.starts_with("load-") && is_done;
        self.configured_peer.take_if(|_| !was_configured && !configures);
        outcome
    }
}
