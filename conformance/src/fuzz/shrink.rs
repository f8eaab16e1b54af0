//! Makes a failing trial as small as it can be.

use super::trial::{Change, Recording, Trial};

/// How many parts a change is cut into, at most, to try it without each.
const FINEST: usize = 16;

/// Takes any simpler trial that `still_fails`, until there is none or that gives `None`.
pub(super) fn shrink(
    mut trial: Trial,
    recording: &Recording,
    mut still_fails: impl FnMut(&Trial) -> Option<bool>,
) -> Trial {
    'simpler: loop {
        for candidate in simpler(&trial, recording) {
            match still_fails(&candidate) {
                Some(true) => {
                    trial = candidate;
                    continue 'simpler;
                }
                Some(false) => {}
                None => break,
            }
        }
        return trial;
    }
}

/// The boldest first. Each has fewer changes, ends sooner, or has fewer changed bytes.
fn simpler(trial: &Trial, recording: &Recording) -> Vec<Trial> {
    let mut all = Vec::new();
    for at in (0..trial.changes.len()).filter(|_| trial.changes.len() > 1) {
        let mut without = trial.clone();
        without.changes.remove(at);
        all.push(without);
    }
    all.extend((!trial.closes).then(|| Trial { closes: true, ..trial.clone() }));
    for (at, change) in trial.changes.iter().enumerate() {
        let mut shorter: Vec<_> = variants(change, recording).collect();
        shorter.retain(|other| other.bytes.len() < change.bytes.len());
        shorter.sort_by(|a, b| (a.bytes.len(), &a.bytes).cmp(&(b.bytes.len(), &b.bytes)));
        shorter.dedup_by(|a, b| a.bytes == b.bytes);
        all.extend(shorter.into_iter().map(|other| {
            let mut candidate = trial.clone();
            candidate.changes[at] = other;
            candidate
        }));
    }
    all
}

/// Simpler choices keep a frame's lengths right, and cutting bytes out needs no luck.
fn variants<'a>(change: &'a Change, recording: &'a Recording) -> impl Iterator<Item = Change> {
    let (choices, bytes) = (&change.choices, &change.bytes);
    let fewer = (0..choices.len()).map(|length| choices[..length].to_vec());
    let zeroed = (0..choices.len()).map(|at| [&choices[..at], &[0], &choices[at + 1..]].concat());
    let remade = fewer.chain(zeroed).map(|choices| recording.change(change.place, choices));
    let part = bytes.len().div_ceil(FINEST).max(1);
    let cut = (0..bytes.len()).step_by(part).flat_map(move |at| {
        [bytes[..at].to_vec(), [&bytes[..at], bytes.get(at + part..).unwrap_or_default()].concat()]
    });
    remade.chain(cut.map(|bytes| Change { bytes, ..change.clone() }))
}
