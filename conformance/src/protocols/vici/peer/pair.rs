//! An emulator whose peer takes commands on a socket, for vectors in which the peer acts.

use std::ops::Deref;
use std::sync::Arc;

use anyhow::Result;
use wiredouble::model::Request as _;
use wiredouble::vici::{Charon, CharonModel, Message, Request};
use wiredouble::{Endpoint, Matcher, Server};

pub(crate) struct Pair {
    /// It only hands each command on to the peer of `charon`.
    front: Charon,
    charon: Arc<Charon>,
}

impl Pair {
    pub(crate) fn of(charon: Charon) -> Result<Self> {
        let (charon, front) = (Arc::new(charon), Charon::builder().quiet().start()?);
        let behind = Arc::clone(&charon);
        front.stub(Matcher::any()).reply_with(move |request: &Request| {
            match behind.peer_answer(&request.name(), request.message().clone()) {
                Ok(answer) => answer.response,
                Err(error) => Message::failure(error.to_string()),
            }
        });
        Ok(Self { front, charon })
    }

    pub(crate) fn peer_socket(&self) -> Endpoint {
        self.front.endpoint().clone()
    }
}

impl Deref for Pair {
    type Target = Server<CharonModel>;

    fn deref(&self) -> &Self::Target {
        &self.charon
    }
}
