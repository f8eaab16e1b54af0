//! The limits that it takes gigabytes to pass tenfold, and refused input that is costly to read.

mod agent;
mod charon;
mod runner;
mod stores;
mod varnishd;

use std::io::Write;
use std::time::Duration;

use wiredouble::Stream;

use crate::Served;

/// Sends `bytes` for as long as the server takes them, and reads nothing.
fn push(mut stream: Stream, bytes: &[u8]) -> Stream {
    stream.set_timeout(Some(Duration::from_millis(200))).unwrap();
    let _ = stream.write_all(bytes);
    stream
}

impl Served {
    /// Waits until it has done all that it will do with what it was sent.
    fn settle(&self) {
        let ticks = || {
            let stat =
                std::fs::read_to_string(format!("/proc/{}/stat", self.process.id())).unwrap();
            stat.split(' ').skip(13).take(2).collect::<String>()
        };
        let mut before = String::new();
        while std::mem::replace(&mut before, ticks()) != before {
            std::thread::sleep(Duration::from_millis(300));
        }
    }
}
