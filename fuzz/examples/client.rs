//! A fuzz target for a client. Copy it into `fuzz/fuzz_targets/` of a cargo-fuzz project, with
//! `wiredouble = { version = "0.1", features = ["arbitrary"] }`, and put in your own client.
#![no_main]

use libfuzzer_sys::fuzz_target;
use wiredouble::agent::wire::Syscall;
use wiredouble::agent::{AgentModel, Client, ClientError, sysno};
use wiredouble::fuzz::UnrulyServer;

// The others are `UnrulyServer<vici::CharonModel>` and `UnrulyServer<varnish::VarnishdModel>`.
fuzz_target!(|server: UnrulyServer<AgentModel>| {
    // An error is the right answer to a faulty server. A panic, a hang or a huge allocation is not.
    let _ = converse(server);
});

fn converse(stream: impl std::io::Read + std::io::Write) -> Result<(), ClientError> {
    let mut client = Client::new(stream)?;
    client.write_file("/tmp/greeting", "hello\n")?;
    client.exec("cat /tmp/greeting")?;
    client.syscall(Syscall::new(sysno::GETCWD).buffer([0; 64]).arg(64))?;
    client.shutdown()
}
