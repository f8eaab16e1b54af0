//! A controller that keeps a tunnel up, and tests of it against a charon that restarts.
//!
//! `cargo run --example vpn_controller` shows it at work, and `cargo test --examples` tests it.

use std::error::Error;

use wiredouble::Endpoint;
use wiredouble::vici::{Charon, Client, ClientError, Message};

/// The code under test. It knows only the daemon's address.
struct Controller {
    charon: Endpoint,
    client: Option<Client>,
}

impl Controller {
    fn new(charon: &Endpoint) -> Self {
        Self { charon: charon.clone(), client: None }
    }

    /// Brings the tunnel up unless it is. A daemon that went away is configured anew.
    fn reconcile(&mut self) -> Result<(), ClientError> {
        if let Some(client) = &mut self.client {
            match bring_up(client) {
                Err(ClientError::Closed) => self.client = None,
                outcome => return outcome,
            }
        }
        let mut client = Client::connect(&self.charon)?;
        configure(&mut client)?;
        bring_up(self.client.insert(client))
    }
}

fn configure(client: &mut Client) -> Result<(), ClientError> {
    let psk = || Message::new().value("auth", "psk");
    let office = Message::new()
        .list("remote_addrs", ["192.0.2.2"])
        .section("local", psk())
        .section("remote", psk())
        .section("children", Message::new().section("net", Message::new()));
    client.call("load-shared", Message::new().value("type", "ike").value("data", "s3cret"))?;
    client.call("load-conn", Message::new().section("office", office)).map(drop)
}

fn bring_up(client: &mut Client) -> Result<(), ClientError> {
    let sas = client.call_streamed("list-sas", "list-sa", Message::new().value("ike", "office"))?;
    if sas.events.is_empty() {
        client.call("initiate", Message::new().value("child", "net"))?;
    }
    Ok(())
}

fn main() -> Result<(), Box<dyn Error>> {
    let charon = Charon::start()?;
    let mut controller = Controller::new(charon.endpoint());
    controller.reconcile()?;
    charon.restart()?;
    controller.reconcile()?;
    print!("{}", charon.journal());
    Ok(())
}

#[cfg(test)]
mod tests {
    use rstest::rstest;
    use wiredouble::vici::{Peer, Profile};

    use super::*;

    #[test]
    fn the_demonstration_runs() {
        main().unwrap();
    }

    #[rstest]
    fn the_tunnel_survives_a_restart(#[values(Profile::V5_9, Profile::V6_0)] profile: Profile) {
        let charon = Charon::builder().profile(profile).strict().start().unwrap();
        charon.expect("initiate", 2);
        let mut controller = Controller::new(charon.endpoint());
        controller.reconcile().unwrap();
        controller.reconcile().unwrap();

        charon.restart().unwrap();
        assert!(charon.sas().is_empty());
        controller.reconcile().unwrap();
        assert_eq!(charon.sas()[0].children[0].state, "INSTALLED");
    }

    #[test]
    fn a_wrong_key_is_reported() {
        let charon = Charon::builder().peer(Peer::rejecting_key()).start().unwrap();
        let error = Controller::new(charon.endpoint()).reconcile().unwrap_err();
        insta::assert_snapshot!(error, @"charon refused: establishing CHILD_SA 'net' failed");
    }
}
