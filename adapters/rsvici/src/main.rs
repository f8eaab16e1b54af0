//! Adapter for the crate `rsvici`. It has no timeout and no codec of its own to call.

use std::error::Error;
use std::time::Duration;

use futures_util::stream::{LocalBoxStream, StreamExt, TryStreamExt};
use serde_json::{Value, json};
use serde_value::Value as Data;

#[derive(Default)]
struct Adapter {
    client: Option<rsvici::Client>,
    subscriptions: Vec<LocalBoxStream<'static, Result<Value, rsvici::Error>>>,
}

fn to_data(value: &Value) -> Data {
    match (value, value["$hex"].as_str().and_then(|digits| hex::decode(digits).ok())) {
        (_, Some(bytes)) => Data::Bytes(bytes),
        (Value::Array(items), _) => Data::Seq(items.iter().map(to_data).collect()),
        (Value::Object(entries), _) => Data::Map(
            entries
                .iter()
                .map(|(key, value)| (Data::String(key.clone()), to_data(value)))
                .collect(),
        ),
        _ => Data::String(value.as_str().unwrap_or("").into()),
    }
}

fn to_json(data: Data) -> Value {
    match data {
        Data::Bytes(bytes) => json!({ "$hex": hex::encode(bytes) }),
        Data::Seq(items) => items.into_iter().map(to_json).collect(),
        Data::Map(entries) => {
            let entry = |(key, value): (Data, Data)| {
                (key.deserialize_into::<String>().unwrap_or_default(), to_json(value))
            };
            entries.into_iter().map(entry).collect()
        }
        other => json!(other),
    }
}

async fn perform(adapter: &mut Adapter, request: &Value) -> Result<Value, Box<dyn Error>> {
    let [op, command, event, path] =
        ["op", "command", "event", "path"].map(|key| request[key].as_str().unwrap_or(""));
    let message = to_data(&request["message"]);
    match (op, &mut adapter.client) {
        ("call", Some(client)) => return Ok(to_json(client.request(command, message).await?)),
        ("stream", Some(client)) => {
            let events: Vec<_> = client
                .stream_request(command, event, message)
                .map_ok(to_json)
                .try_collect()
                .await?;
            return Ok(events.into());
        }
        ("subscribe", Some(client)) => {
            let name = event.to_owned();
            let events = client
                .subscribe(event)
                .map_ok(move |one| json!({ "event": name, "message": to_json(one) }));
            // The stream registers when it is first polled.
            let mut events = Box::pin(events.peekable());
            let _ = tokio::time::timeout(Duration::from_millis(100), events.as_mut().peek()).await;
            adapter.subscriptions.push(events);
        }
        ("next_event", _) => {
            return Ok(adapter.subscriptions[0].next().await.ok_or("the stream ended")??);
        }
        (_, client) => *client = Some(rsvici::unix::connect(path).await?),
    }
    Ok(Value::Null)
}

#[tokio::main(worker_threads = 1)]
async fn main() -> Result<(), Box<dyn Error>> {
    let mut adapter = Adapter::default();
    for line in std::io::stdin().lines() {
        let request: Value = serde_json::from_str(&line?)?;
        let reply = match request["op"] == "hello" {
            true => {
                json!({ "version": 1, "name": "rsvici", "capabilities": ["call", "stream", "subscribe"] })
            }
            false => (perform(&mut adapter, &request).await).map_or_else(
                |error| json!({ "error": error.to_string() }),
                |result| json!({ "result": result }),
            ),
        };
        println!("{reply}");
    }
    Ok(())
}
