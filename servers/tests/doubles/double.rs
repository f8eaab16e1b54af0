//! One conversation in each protocol's words: a request with one argument, and a text in answer.

use std::ops::Deref;
use std::time::Duration;

use wiredouble::model::Model;
use wiredouble::{Builder, Server};

pub(crate) const PATIENCE: Duration = Duration::from_secs(30);
pub(crate) const MOMENT: Duration = Duration::from_millis(100);

/// What the model answers to [`Double::ask`], whatever its own words are.
pub(crate) const MODEL: &str = "the model";

pub(crate) type Reply<D> = <<D as Double>::Model as Model>::Reply;

pub(crate) trait Double: Deref<Target = Server<Self::Model>> + Sync + Sized {
    type Model: Model;
    type Options;
    type Client: Send;
    const PROTOCOL: &str;
    /// The name of the request that `ask` sends, and the key of its argument.
    const NAME: &str;
    const KEY: &str;
    /// Bytes that break the protocol.
    const GARBAGE: &[u8];

    fn with(options: impl FnOnce(Builder<Self::Options>) -> Builder<Self::Options>) -> Self;
    fn connect(&self) -> Result<Self::Client, String>;
    fn set_timeout(client: &mut Self::Client, timeout: Duration);
    fn ask(client: &mut Self::Client, argument: &str) -> Result<String, String>;
    /// The reply for which `ask` gives `text`, which begins with `stub`.
    fn reply(text: &str) -> Reply<Self>;
    fn ask_for_the_unsupported(client: &mut Self::Client);
    /// Changes the daemon's state, with `hunter2` as any secret that takes.
    fn remember(client: &mut Self::Client);
    fn remembers(&self) -> bool;
    /// Requests whose answers depend on chance and the time, as bytes.
    fn chancy_requests(&self) -> Vec<u8>;
    /// One request that needs no login, as bytes.
    fn ping() -> Vec<u8>;

    fn started() -> (Self, Self::Client) {
        let double = Self::with(|builder| builder);
        let client = double.connect().unwrap();
        (double, client)
    }

    fn answer(client: &mut Self::Client, argument: &str) -> String {
        let text = Self::ask(client, argument).unwrap();
        if text.starts_with("stub") { text } else { MODEL.into() }
    }
}

/// The methods that read the same for every protocol, though its handle and client share no trait.
macro_rules! client_methods {
    () => {
        fn connect(&self) -> Result<Self::Client, String> {
            self.client().map_err(|error| error.to_string())
        }

        fn set_timeout(client: &mut Self::Client, timeout: Duration) {
            client.set_timeout(timeout);
        }
    };
}

#[cfg(feature = "varnish")]
mod varnish {
    use wiredouble::varnish::{Client, Options, Varnishd, VarnishdModel};

    use super::*;

    impl Double for Varnishd {
        type Model = VarnishdModel;
        type Options = Options;
        type Client = Client;
        const PROTOCOL: &str = "varnish";
        const NAME: &str = "vcl.use";
        const KEY: &str = "1";
        const GARBAGE: &[u8] = b"ping \"\n";

        fn with(options: impl FnOnce(Builder<Options>) -> Builder<Options>) -> Self {
            options(Self::builder().secret("hunter2").platform("Linux")).start().unwrap()
        }

        client_methods!();

        fn ask(client: &mut Client, name: &str) -> Result<String, String> {
            Ok(client.call(["vcl.use", name]).map_err(|error| error.to_string())?.text().into())
        }

        fn reply(text: &str) -> Reply<Self> {
            text.into()
        }

        fn ask_for_the_unsupported(client: &mut Client) {
            assert_eq!(client.call(["vcl.state", "", "warm"]).unwrap().status, 106);
        }

        fn remember(client: &mut Client) {
            client.run(["vcl.label", "live", "boot"]).unwrap();
        }

        fn remembers(&self) -> bool {
            self.vcls().len() == 2
        }

        fn chancy_requests(&self) -> Vec<u8> {
            Self::ping()
        }

        fn ping() -> Vec<u8> {
            b"ping\n".into()
        }
    }
}

#[cfg(feature = "vici")]
mod vici {
    use wiredouble::vici::{Charon, CharonModel, Client, Message, Options, Packet};

    use super::*;

    impl Double for Charon {
        type Model = CharonModel;
        type Options = Options;
        type Client = Client;
        const PROTOCOL: &str = "vici";
        const NAME: &str = "get-pools";
        const KEY: &str = "name";
        const GARBAGE: &[u8] = b"\0\0\0\x01\x09";

        fn with(options: impl FnOnce(Builder<Options>) -> Builder<Options>) -> Self {
            options(Self::builder()).start().unwrap()
        }

        client_methods!();

        fn ask(client: &mut Client, name: &str) -> Result<String, String> {
            let response = client.call("get-pools", Message::new().value("name", name));
            Ok(response.map_err(|error| error.to_string())?.get_str("text").unwrap_or("").into())
        }

        fn reply(text: &str) -> Reply<Self> {
            Message::new().value("text", text).into()
        }

        fn ask_for_the_unsupported(client: &mut Client) {
            client.call("load-token", Message::new().value("handle", "01")).unwrap_err();
        }

        fn remember(client: &mut Client) {
            client
                .call("load-shared", "id = a\ntype = ike\ndata = hunter2".parse().unwrap())
                .unwrap();
        }

        fn remembers(&self) -> bool {
            let ids = self.command("get-shared", Message::new()).unwrap().response;
            !ids.get_list("keys").unwrap().is_empty()
        }

        fn ping() -> Vec<u8> {
            b"\0\0\0\x09\0\x07version".into()
        }

        fn chancy_requests(&self) -> Vec<u8> {
            self.seed_tunnels("gw", 3).unwrap();
            let mut bytes = Default::default();
            for packet in ["EVENT_REGISTER list-sa", "CMD_REQUEST list-sas", "CMD_REQUEST stats"] {
                packet.parse::<Packet>().unwrap().encode(&mut bytes).unwrap();
            }
            bytes.into()
        }
    }
}

#[cfg(feature = "agent")]
mod agent {
    use wiredouble::agent::wire::{Output, Request};
    use wiredouble::agent::{Agent, AgentModel, Client, Options};

    use super::*;

    impl Double for Agent {
        type Model = AgentModel;
        type Options = Options;
        type Client = Client;
        const PROTOCOL: &str = "agent";
        const NAME: &str = "exec";
        const KEY: &str = "command";
        const GARBAGE: &[u8] = b"\x7f\0\0\0\0";

        fn with(options: impl FnOnce(Builder<Options>) -> Builder<Options>) -> Self {
            options(Self::builder()).start().unwrap()
        }

        client_methods!();

        fn ask(client: &mut Client, command: &str) -> Result<String, String> {
            let output = client.exec(command).map_err(|error| error.to_string())?;
            Ok(String::from_utf8_lossy(&output.stdout).into())
        }

        fn reply(text: &str) -> Reply<Self> {
            Output::success(text).into()
        }

        fn ask_for_the_unsupported(client: &mut Client) {
            assert_eq!(client.exec("systemctl").unwrap().exit_code, 127);
        }

        fn remember(client: &mut Client) {
            client.write_file("/tmp/note", "x").unwrap();
        }

        fn remembers(&self) -> bool {
            self.read_file("/tmp/note").is_ok()
        }

        fn ping() -> Vec<u8> {
            let mut bytes = Default::default();
            Request::Exec("true".into()).encode(&mut bytes).unwrap();
            bytes.into()
        }

        fn chancy_requests(&self) -> Vec<u8> {
            let mut bytes = Default::default();
            let command = "date; mktemp; head -c 16 /dev/urandom; ls -l /tmp";
            Request::Exec(command.into()).encode(&mut bytes).unwrap();
            bytes.into()
        }
    }
}
