//! Async clients under tokio's paused time.

use std::time::Duration;

use tokio::io::{AsyncRead, AsyncReadExt, AsyncWrite, AsyncWriteExt};
use tokio::net::{TcpStream, UnixStream};
use tokio::time::{Instant, timeout};
use wiredouble::model::Reply;
use wiredouble::{Endpoint, Fault};

use crate::double::{Double, PATIENCE};

on_every_protocol!(
    in_memory_no_time_passes,
    a_timeout_is_fair_in_memory,
    a_timeout_is_fair_on_sockets
);

fn paused(test: impl Future<Output = ()>) {
    let mut runtime = tokio::runtime::Builder::new_current_thread();
    runtime.enable_all().start_paused(true).build().unwrap().block_on(test);
}

/// Whether a whole answer comes in time. The handle is not called until its first byte has.
async fn is_answered<D: Double>(
    double: &D,
    stream: &mut (impl AsyncRead + AsyncWrite + Unpin),
) -> bool {
    let call = async {
        stream.write_all(&D::ping()).await.unwrap();
        stream.read_u8().await.unwrap();
        let mut answer = Default::default();
        for reply in double.journal().replies() {
            reply.write_to(&mut answer).unwrap();
        }
        double.clear_journal();
        stream.read_exact(&mut answer[1..]).await.unwrap();
    };
    timeout(PATIENCE, call).await.is_ok()
}

fn in_memory_no_time_passes<D: Double>() {
    paused(async {
        let double = D::with(|builder| builder);
        let (mut stream, start) = (double.connect_in_memory_async(), Instant::now());
        for _ in 0..100 {
            assert!(is_answered(&double, &mut stream).await);
        }
        assert_eq!(start.elapsed(), Duration::ZERO);
    });
}

async fn times_out_only_when_it_should<D: Double>(
    double: &D,
    mut stream: impl AsyncRead + AsyncWrite + Unpin,
) {
    for _ in 0..10 {
        assert!(is_answered(double, &mut stream).await);
    }
    for fault in [Fault::split(), Fault::delay(PATIENCE / 30)] {
        double.fault(fault.clone());
        assert!(is_answered(double, &mut stream).await, "{fault}");
        double.clear_faults();
    }
    double.fault(Fault::delay(PATIENCE * 100));
    assert!(!is_answered(double, &mut stream).await);
}

fn a_timeout_is_fair_in_memory<D: Double>() {
    paused(async {
        let double = D::with(|builder| builder);
        times_out_only_when_it_should(&double, double.connect_in_memory_async()).await;
    });
}

fn a_timeout_is_fair_on_sockets<D: Double>() {
    paused(async {
        let double = D::with(|builder| builder);
        double.follow_paused_time();
        match double.endpoint() {
            Endpoint::Unix(path) => {
                let stream = UnixStream::connect(path).await.unwrap();
                times_out_only_when_it_should(&double, stream).await;
            }
            tcp => {
                let stream = TcpStream::connect(tcp.socket_addr().unwrap()).await.unwrap();
                times_out_only_when_it_should(&double, stream).await;
            }
        }
    });
}

#[cfg(feature = "agent")]
#[tokio::test(start_paused = true)]
async fn an_answer_that_takes_time_takes_it_on_the_paused_clock() {
    use wiredouble::agent::{Agent, wire::Request};

    let agent = Agent::start().unwrap();
    let mut stream = agent.connect_in_memory_async();
    stream.read_exact(&mut [0; 5]).await.expect("the greeting");
    for (command, is_in_time) in [("sleep 2", true), ("sleep 3600", false)] {
        let mut request = Default::default();
        Request::Exec(command.into()).encode(&mut request).unwrap();
        stream.write_all(&request).await.unwrap();
        let answer = timeout(PATIENCE, stream.read(&mut [0; 1024])).await.is_ok();
        assert_eq!(answer, is_in_time, "{command}");
    }
}
