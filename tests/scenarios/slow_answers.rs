//! Answers whose bodies take longer than `upstream.timeout`, which runs on real time.

use std::time::Duration;

use crate::forwarding::{accept, wired};
use crate::support::{Site, Wire};

const SETTINGS: &str = "upstream.timeout = '1s'";
const CHUNKED: &str = "HTTP/1.1 200 OK\r\ntransfer-encoding: chunked\r\nconnection: close\r\n\r\n";
const WHOLE: &str = "HTTP/1.1 200 OK\r\ncontent-length: 5\r\nconnection: close\r\n\r\nwhole";

/// Sends rows until `event`, and says how many.
async fn drip_until<T>(backend: &mut Wire, event: impl Future<Output = T>) -> (usize, T) {
    let (mut event, mut pace) =
        (std::pin::pin!(event), tokio::time::interval(Duration::from_millis(20)));
    let mut rows = 0;
    loop {
        tokio::select! {
            outcome = &mut event => return (rows, outcome),
            _ = pace.tick() => backend.send("4\r\nrow\n\r\n").await,
        }
        rows += 1;
    }
}

async fn ask(site: &Site) -> Wire {
    let mut client = Wire::connect(site.address()).await;
    client.send("GET /s?q=a HTTP/1.1\r\nhost: a\r\nconnection: close\r\n\r\n").await;
    client
}

#[tokio::test]
async fn an_answer_that_drips_is_streamed_whole_and_its_waiters_go_on_alone() {
    let (site, listener) = wired(SETTINGS).await;
    let mut leader = ask(&site).await;
    let (mut backend, _) = accept(&listener).await;
    backend.send(CHUNKED).await;
    let waiter = site.get("/s?q=a").spawn();
    drip_until(&mut backend, site.waiting(1)).await;
    backend.send("5\r\nfirst\r\n").await;

    let (rows, start) = drip_until(&mut backend, leader.read_until("first")).await;
    assert!(start.starts_with("HTTP/1.1 200") && start.contains("detail=slow"), "{start}");
    accept(&listener).await.0.send(WHOLE).await;
    assert_eq!(waiter.await.unwrap().text(), "whole");

    backend.send("0\r\n\r\n").await;
    let rest = leader.rest().await;
    assert!(rest.matches("row").count() == rows && rest.ends_with("0\r\n\r\n"), "{rest}");
    assert_eq!(site.get("/s?q=a").await.assert_hit().text(), "whole");
}

#[tokio::test]
async fn an_answer_that_falls_silent_is_still_a_504() {
    let (site, listener) = wired(SETTINGS).await;
    let call = site.get("/s?q=a").spawn();
    let (mut backend, _) = accept(&listener).await;
    backend.send(&format!("{CHUNKED}4\r\nrow\n\r\n")).await;
    call.await.unwrap().assert_status(504);
}
