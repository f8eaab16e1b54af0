//! A health check written with the async client `rsvici`, tested under tokio's paused time.

use std::error::Error;
use std::time::Duration;

use serde::Deserialize;
use wiredouble::Fault;
use wiredouble::vici::Charon;

type Outcome<T = ()> = Result<T, Box<dyn Error>>;

#[derive(Deserialize)]
struct Version {
    daemon: String,
}

/// The code under test: the daemon's name, if it answers within half a minute.
async fn check_health(client: &mut rsvici::Client) -> Outcome<String> {
    let asking = client.request::<_, Version>("version", ());
    Ok(tokio::time::timeout(Duration::from_secs(30), asking).await??.daemon)
}

#[tokio::test(start_paused = true)]
async fn a_slow_daemon_is_healthy_up_to_the_timeout() -> Outcome {
    let charon = Charon::start()?;
    let mut client = rsvici::Client::new(charon.connect_in_memory_async());
    assert_eq!(check_health(&mut client).await?, "charon");

    charon.fault(Fault::delay(Duration::from_secs(29)).once());
    assert_eq!(check_health(&mut client).await?, "charon");

    charon.fault(Fault::delay(Duration::from_secs(31)).once());
    assert!(check_health(&mut client).await.is_err());
    Ok(())
}

#[tokio::test(start_paused = true)]
async fn a_hung_daemon_is_noticed_on_its_socket() -> Outcome {
    let charon = Charon::start()?;
    charon.follow_paused_time();
    let mut client = rsvici::unix::connect(charon.endpoint().path().ok_or("no path")?).await?;
    assert_eq!(check_health(&mut client).await?, "charon");

    charon.hang()?;
    assert!(check_health(&mut client).await.is_err());
    Ok(())
}
