//! The part of a journal that tells why a test has failed.

use std::collections::BTreeSet;
use std::fmt::Write;

use crate::journal::{Entry, Event, Journal, indent};
use crate::model::{Model, Reply};
use crate::text::clip;

/// So many of the latest entries are shown, whatever they are.
const LATEST: usize = 20;

/// Before those, so many refusals, violations and unsupported requests are.
const TROUBLES: usize = 10;

const LONGEST_ENTRY: usize = 2000;

fn is_trouble<M: Model>(entry: &Entry<M>) -> bool {
    match &entry.event {
        Event::Reply(reply) => reply.is_refusal(),
        event => matches!(event, Event::Violation(_) | Event::Unsupported(_)),
    }
}

impl<M: Model> Journal<M> {
    pub(crate) fn excerpt(&self) -> String {
        let entries = Vec::from_iter(self.entries());
        let tail = entries.len().saturating_sub(LATEST);
        let mut shown = BTreeSet::from_iter(tail..entries.len());
        for trouble in (0..tail).rev().filter(|&index| is_trouble(entries[index])).take(TROUBLES) {
            let is_its_request = |entry: &&Entry<M>| {
                entry.connection == entries[trouble].connection
                    && matches!(entry.event, Event::Request(_))
            };
            shown.insert(trouble);
            shown.extend(entries[..trouble].iter().rposition(is_its_request));
        }
        let mut text = String::new();
        let (mut next, mut dropped) = (0, self.dropped());
        for index in shown {
            let left_out = (index - next) as u64 + std::mem::take(&mut dropped);
            if left_out > 0 {
                let _ = writeln!(text, "({left_out} entries are left out)");
            }
            let _ = writeln!(text, "{}", clip(entries[index].to_string(), LONGEST_ENTRY));
            next = index + 1;
        }
        if entries.is_empty() {
            text += "(it is empty: no client has connected since it was begun or cleared)\n";
        }
        for what in self.assumptions() {
            let _ = writeln!(text, "assumed: {}", indent(&what));
        }
        text
    }
}
