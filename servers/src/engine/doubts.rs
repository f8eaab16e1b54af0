//! Slips in stubs and faults, which fail the test unless a request shows that they are none.

use std::panic::Location;

use crate::journal::Journal;
use crate::lexicon::{Excuse, Slip};
use crate::model::{Model, Request};

/// The line of a test that asked for something.
pub(crate) type Place = &'static Location<'static>;

/// One reason for which a test fails.
pub(crate) struct Failure {
    pub(crate) text: String,
    pub(crate) place: Option<Place>,
}

impl From<String> for Failure {
    fn from(text: String) -> Self {
        Self { text, place: None }
    }
}

#[derive(Default)]
pub(crate) struct Doubts(Vec<(Slip, Option<Place>)>);

fn is_excused(slip: &Slip, request: &impl Request) -> bool {
    match &slip.excuse {
        None => false,
        Some(Excuse::Name(name)) => *name == request.name(),
        Some(Excuse::Key(key)) => request.fields().iter().any(|(own, _)| own == key),
        Some(Excuse::Value(value)) => request.fields().iter().any(|(_, own)| own == value),
    }
}

impl Doubts {
    /// Requests that came before count too.
    pub(crate) fn add<M: Model>(
        &mut self,
        slips: Vec<Slip>,
        place: Option<Place>,
        past: &Journal<M>,
    ) {
        let open = slips.into_iter().filter(|slip| !past.requests().any(|it| is_excused(slip, it)));
        self.0.extend(open.map(|slip| (slip, place)));
    }

    pub(crate) fn hear(&mut self, request: &impl Request) {
        self.0.retain(|(slip, _)| !is_excused(slip, request));
    }

    pub(crate) fn take_failures(&mut self) -> impl Iterator<Item = Failure> {
        self.0.drain(..).map(|(slip, place)| Failure { text: slip.text, place })
    }
}
