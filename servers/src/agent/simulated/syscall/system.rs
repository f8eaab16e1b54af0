//! The machine as a whole: its name, time, randomness and signals.

use std::time::Duration;

use super::{Call, Outcome};
use crate::agent::simulated::kernel::UNAME;
use crate::agent::simulated::signal;
use crate::agent::{Errno, sysno};

const CLOCK_REALTIME: i32 = 0;
const CLOCK_MONOTONIC: i32 = 1;
const CLOCK_PROCESS_CPUTIME: i32 = 2;
const CLOCK_THREAD_CPUTIME: i32 = 3;
const CLOCK_MONOTONIC_RAW: i32 = 4;
const CLOCK_REALTIME_COARSE: i32 = 5;
const CLOCK_MONOTONIC_COARSE: i32 = 6;
const CLOCK_BOOTTIME: i32 = 7;
const CLOCK_REALTIME_ALARM: i32 = 8;
const CLOCK_BOOTTIME_ALARM: i32 = 9;
const CLOCK_TAI: i32 = 11;

const TIMER_ABSTIME: u32 = 1;

pub(super) fn run(call: &mut Call<'_>, number: u32) -> Option<Outcome> {
    let now = call.sys.kernel.now;
    Some(match number {
        sysno::UNAME => {
            // Each field of a `struct utsname` has 65 bytes.
            call.put(0, &UNAME.map(|field| format!("{field:\0<65}")).concat().into_bytes())
        }
        sysno::TIME => {
            put_unless_null(call, 0, &now.as_secs().to_le_bytes()).map(|_| now.as_secs() as i64)
        }
        sysno::GETTIMEOFDAY => {
            let time = [now.as_secs(), now.subsec_micros().into()].map(u64::to_le_bytes).concat();
            put_unless_null(call, 0, &time).and_then(|_| put_unless_null(call, 1, &[0; 8]))
        }
        sysno::CLOCK_GETTIME => {
            epoch(call, call.fd(0)).and_then(|epoch| call.put(1, &timespec(now - epoch)))
        }
        sysno::CLOCK_GETRES => epoch(call, call.fd(0))
            .and_then(|_| put_unless_null(call, 1, &timespec(Duration::from_nanos(1)))),
        sysno::NANOSLEEP => sleep(call, CLOCK_MONOTONIC, false, call.arg(0)),
        sysno::CLOCK_NANOSLEEP => {
            sleep(call, call.fd(0), call.bits(1) & TIMER_ABSTIME != 0, call.arg(2))
        }
        sysno::GETRANDOM => random(call),
        sysno::KILL => kill(call),
        sysno::SYNC | sysno::SCHED_YIELD => Ok(0),
        _ => return None,
    })
}

pub(super) fn timespec(time: Duration) -> Vec<u8> {
    [time.as_secs(), time.subsec_nanos().into()].map(u64::to_le_bytes).concat()
}

fn put_unless_null(call: &mut Call<'_>, index: usize, data: &[u8]) -> Outcome {
    if call.arg(index) == 0 { Ok(0) } else { call.put(index, data) }
}

/// The time at which `clock` stood at zero.
fn epoch(call: &mut Call<'_>, clock: i32) -> Result<Duration, Errno> {
    match clock {
        CLOCK_REALTIME | CLOCK_REALTIME_COARSE | CLOCK_TAI => Ok(Duration::ZERO),
        CLOCK_MONOTONIC | CLOCK_MONOTONIC_RAW | CLOCK_MONOTONIC_COARSE | CLOCK_BOOTTIME => {
            Ok(call.sys.kernel.booted_at)
        }
        CLOCK_PROCESS_CPUTIME
        | CLOCK_THREAD_CPUTIME
        | CLOCK_REALTIME_ALARM
        | CLOCK_BOOTTIME_ALARM => {
            call.unsupported("CPU-time or alarm clock").map(|_| Duration::ZERO)
        }
        _ => Err(Errno::EINVAL),
    }
}

fn sleep(call: &mut Call<'_>, clock: i32, is_absolute: bool, address: i64) -> Outcome {
    let (epoch, now) = (epoch(call, clock)?, call.sys.kernel.now);
    let (seconds, nanos) = (call.read_i64(address)?, call.read_i64(address.wrapping_add(8))?);
    Errno::EINVAL.when(seconds < 0 || !(0..1_000_000_000).contains(&nanos))?;
    let time = Duration::new(seconds as u64, nanos as u32);
    let end = time.saturating_add(if is_absolute { epoch } else { now });
    // The call is tried again and again, so only its first try may fix the end.
    Errno::WOULD_BLOCK.when(*call.invocation.deadline.get_or_insert(end) > now).map(|()| 0)
}

fn random(call: &mut Call<'_>) -> Outcome {
    const RANDOM_AND_INSECURE: u32 = 6;
    // GRND_RANDOM and GRND_INSECURE exclude each other, and there is no higher flag.
    Errno::EINVAL.when(call.bits(2) >= RANDOM_AND_INSECURE)?;
    let wanted = call.arg(1) as usize;
    let count = wanted.min(call.invocation.memory.from(call.arg(0)).len());
    Errno::EFAULT.when(count == 0 && wanted > 0)?;
    let bytes = call.sys.kernel.rng.bytes(count);
    call.put(0, &bytes).map(|_| count as i64)
}

fn kill(call: &mut Call<'_>) -> Outcome {
    let (pid, signal) = (call.fd(0), call.fd(1));
    if pid <= 0 {
        return call.unsupported("process groups to signal");
    }
    call.sys.check_signal(pid)?;
    Errno::EINVAL.when(!signal::NUMBERS.contains(&signal))?;
    call.sys.kernel.sent.push((pid, signal));
    Ok(0)
}
