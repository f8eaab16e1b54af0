//! Gives a daemon back the parameters that its owner had set. A vector can only reset them.

use anyhow::{Context, Result};
use serde_json::Value;
use wiredouble::varnish::Client;

use crate::dialect::Restorer;
use crate::replay::Daemon;

fn connect(daemon: &Daemon) -> Result<Client> {
    let secret = daemon.secret.as_ref().map(|_| daemon.read_secret()).transpose()?;
    let mut client = Client::connect(&daemon.endpoint, &secret.unwrap_or_default())?;
    client.set_timeout(daemon.timeout);
    Ok(client)
}

/// A value as `param.set` takes it.
fn written(value: &Value) -> String {
    match value {
        Value::String(text) => text.clone(),
        Value::Object(parts) => parts.values().map(written).collect::<Vec<_>>().join(","),
        other => other.to_string(),
    }
}

fn changed_parameters(client: &mut Client) -> Result<Vec<(String, String)>> {
    let listing: Vec<Value> =
        serde_json::from_str(&client.run(["param.show", "-j", "changed"])?)?;
    let setting =
        |entry: &Value| Some((entry["name"].as_str()?.into(), written(entry.get("value")?)));
    Ok(listing.iter().filter_map(setting).collect())
}

pub(super) fn restorer(daemon: &Daemon) -> Result<Restorer> {
    let before = changed_parameters(&mut connect(daemon)?).context("cannot read the parameters")?;
    let daemon = daemon.clone();
    Ok(Box::new(move || {
        let mut client = connect(&daemon)?;
        let now = changed_parameters(&mut client)?;
        for (name, value) in before.iter().filter(|setting| !now.contains(setting)) {
            client
                .run(["param.set", name, value])
                .with_context(|| format!("{name} was {value}"))?;
        }
        Ok(())
    }))
}
