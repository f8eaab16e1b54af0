//! Host code that reads a guest's sensor through an ioctl, and tests of it with no VM.
//!
//! `cargo run --example guest_ioctl` shows it at work, and `cargo test --examples` tests it.

use std::error::Error;

use wiredouble::agent::wire::Syscall;
use wiredouble::agent::{Agent, Client, Errno, sysno};

const SENSOR: &str = "/dev/sensor0";

/// `_IOR('S', 1, i32)`
const READ_MILLIDEGREES: u32 = 0x8004_5301;

/// The code under test.
fn temperature(client: &mut Client) -> Result<f64, Box<dyn Error>> {
    let fd = client.syscall(Syscall::new(sysno::OPEN).path(SENSOR))?.result()?;
    let read = client.ioctl(fd as i32, READ_MILLIDEGREES.into(), [0; 4])?;
    client.syscall(Syscall::new(sysno::CLOSE).arg(fd))?.result()?;
    read.result()?;
    Ok(f64::from(i32::from_le_bytes(read.buffers[0][..].try_into()?)) / 1000.0)
}

/// A guest whose sensor gives `reading`.
fn guest(reading: Result<i32, Errno>) -> Result<Agent, wiredouble::Error> {
    let agent = Agent::builder().strict().start()?;
    agent.write_file(SENSOR, "")?;
    agent.on_ioctl(READ_MILLIDEGREES, move |call| {
        if call.path_of(call.arg(0))? != SENSOR.as_bytes() {
            return Err(Errno::ENOTTY);
        }
        call.write(call.arg(2), &reading?.to_le_bytes()).map(|()| 0)
    })?;
    Ok(agent)
}

fn main() -> Result<(), Box<dyn Error>> {
    let agent = guest(Ok(21_500))?;
    println!("{} °C", temperature(&mut agent.client()?)?);
    print!("{}", agent.journal());
    Ok(())
}

#[cfg(test)]
mod tests {
    use rstest::rstest;
    use wiredouble::Matcher;

    use super::*;

    #[test]
    fn the_demonstration_runs() {
        main().unwrap();
    }

    #[rstest]
    #[case(21_500, 21.5)]
    #[case(-40_000, -40.0)]
    fn millidegrees_become_degrees(#[case] reading: i32, #[case] degrees: f64) {
        let agent = guest(Ok(reading)).unwrap();
        assert_eq!(temperature(&mut agent.client().unwrap()).unwrap(), degrees);
    }

    #[test]
    fn a_broken_sensor_is_reported_and_still_closed() {
        let agent = guest(Err(Errno(5))).unwrap();
        agent.expect(Matcher::named("syscall").with("nr", sysno::CLOSE.to_string()), 1);
        let error = temperature(&mut agent.client().unwrap()).unwrap_err();
        insta::assert_snapshot!(error, @"Input/output error");
    }
}
