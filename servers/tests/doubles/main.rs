//! What all emulators promise a test, each promise tried on every protocol.
#![cfg(any(feature = "agent", feature = "varnish", feature = "vici"))]

/// Makes each generic function a test of each protocol.
macro_rules! on_every_protocol {
    ($($test:ident),* $(,)?) => {
        #[cfg(feature = "agent")]
        mod agent {
            $(#[test] fn $test() { super::$test::<wiredouble::agent::Agent>() })*
        }
        #[cfg(feature = "varnish")]
        mod varnish {
            $(#[test] fn $test() { super::$test::<wiredouble::varnish::Varnishd>() })*
        }
        #[cfg(feature = "vici")]
        mod vici {
            $(#[test] fn $test() { super::$test::<wiredouble::vici::Charon>() })*
        }
    };
}

mod catching_up;
mod double;
mod faults;
mod hang;
mod journal;
mod paused;
mod stubs;

/// The message of the panic that `work` must raise.
fn panic_of(work: impl FnOnce()) -> String {
    let panic = std::panic::catch_unwind(std::panic::AssertUnwindSafe(work)).unwrap_err();
    panic.downcast::<String>().map_or_else(|p| p.downcast::<&str>().unwrap().to_string(), |p| *p)
}
