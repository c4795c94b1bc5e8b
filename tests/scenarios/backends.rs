//! Connections to the backend, and what its answers may look like.

use std::path::Path;
use std::time::Duration;

use tokio::net::{TcpListener, UnixListener};
use tokio::task::JoinSet;
use tokio_util::task::AbortOnDropHandle;

use crate::forwarding::{accept, wired};
use crate::support::{Backend, Rafaga, Site, Wire};

const OK: &str = "HTTP/1.1 200 OK\r\ncontent-length: 2\r\n\r\nok";

/// The backend's ends of connections that the proxy now keeps idle.
async fn idle(site: &Site, listener: &TcpListener, count: usize) -> Vec<Wire> {
    let (mut calls, mut wires) = (Vec::new(), Vec::new());
    for number in 0..count {
        calls.push(site.get(&format!("/s?q={number}")).spawn());
        wires.push(accept(listener).await.0);
    }
    for (wire, call) in wires.iter_mut().zip(calls) {
        wire.send(OK).await;
        call.await.unwrap().assert_status(200);
    }
    wires
}

#[tokio::test]
async fn idle_connections_that_died_unannounced_cost_no_request() {
    let (site, listener) = wired("").await;
    for wire in idle(&site, &listener, 3).await {
        // It looks alive until it is written to.
        tokio::spawn(async move { wire.0.peek(&mut [0]).await });
    }
    tokio::spawn(async move {
        loop {
            let mut wire = accept(&listener).await.0;
            wire.send("HTTP/1.1 200 OK\r\nconnection: close\r\n\r\n").await;
        }
    });
    site.get("/s?q=next").await.assert_status(200);
    site.call("POST", "/order").await.assert_status(200);
}

/// Makes `path` lead to the backend. Connections made before go on leading where they did.
fn socket(path: &Path, backend: &Backend) -> AbortOnDropHandle<()> {
    let _ = std::fs::remove_file(path);
    let (listener, address) = (UnixListener::bind(path).unwrap(), backend.address);
    AbortOnDropHandle::new(tokio::spawn(async move {
        let mut relays = JoinSet::new();
        while let Ok((mut near, _)) = listener.accept().await {
            let mut far = Wire::connect(address).await.0;
            relays.spawn(async move { tokio::io::copy_bidirectional(&mut near, &mut far).await });
        }
    }))
}

#[tokio::test]
async fn a_backend_on_a_unix_socket_is_served_and_its_health_is_known() {
    let (backend, folder) = (Backend::start().await, tempfile::tempdir().unwrap());
    let path = folder.path().join("app.sock");
    let site = Site::with(&format!("upstream.urls = ['unix:{}']", path.display())).await;
    assert!(site.get("/s?q=a").await.assert_status(502).text().contains("cannot connect"));
    assert_eq!(site.stats().await["upstreams"][0]["up"], false);

    let _socket = socket(&path, &backend);
    site.server.services.forwarder.backend().upstream().check_health(false).await;
    assert_eq!(site.stats().await["upstreams"][0]["up"], true);
    backend.say(&[("content-location", "http://localhost/a")]);
    site.get("/s?q=a").await.assert_miss();
    assert_eq!(site.get("/s?q=a").await.assert_hit().header("content-location"), "/a");
    assert_eq!(backend.last().header("host"), "localhost");
}

#[test]
fn a_socket_s_path_must_be_whole_and_short_enough() {
    let check = |url: &str| Rafaga::run(&["check", "--upstream", url]);
    assert!(check("unix:///tmp/a.sock").success().contains("\"unix:/tmp/a.sock\""));
    assert!(check("unix:a.sock").stderr.contains("needs its full path"));
    assert!(check(&format!("unix:/{}", "a".repeat(200))).stderr.contains("the limit is"));
}

/// The name is a socket's, since a test can't change what DNS says.
#[tokio::test]
async fn a_name_that_moves_under_steady_traffic_is_followed_within_a_minute() {
    let (old, new) = (Backend::start().await, Backend::start().await);
    let folder = tempfile::tempdir().unwrap();
    let path = folder.path().join("app.sock");
    let site = Site::with(&format!("upstream.urls = ['unix:{}']", path.display())).await;
    let _old = socket(&path, &old);
    site.get("/page").await;

    let _new = socket(&path, &new);
    for _ in 0..60 {
        site.get("/page").await.assert_status(200);
        tokio::time::pause();
        tokio::time::advance(Duration::from_secs(1)).await;
        tokio::time::resume();
    }
    assert!(old.count() > 1, "the connection was not kept");
    assert!(new.count() >= 30, "{}", new.count());
}

/// The heads of a miss and of a hit, for an answer with these lines in its own.
async fn passed_on(lines: &str) -> [String; 2] {
    let (site, listener) = wired("").await;
    let ask = async || {
        let mut client = Wire::connect(site.address()).await;
        client.send("GET /s?q=a HTTP/1.1\r\nhost: a\r\n\r\n").await;
        client.read_until("\r\n\r\n").await
    };
    let answer = format!("HTTP/1.1 200 OK\r\n{lines}content-length: 2\r\n\r\nok");
    let (miss, ()) = tokio::join!(ask(), async { accept(&listener).await.0.send(&answer).await });
    let hit = ask().await;
    assert!(miss.starts_with("HTTP/1.1 200") && hit.contains("x-cache: HIT"), "{miss}{hit}");
    [miss, hit]
}

#[tokio::test]
async fn an_answer_with_a_thousand_headers_is_passed_on_and_stored_whole() {
    let lines: String = (0..1000).map(|number| format!("x-{number}: many\r\n")).collect();
    for head in passed_on(&lines).await {
        assert_eq!(head.matches(": many\r\n").count(), 1000);
    }
}

#[tokio::test]
async fn an_untidy_head_is_mended() {
    for head in passed_on("x-a : 1\r\nx-b: one\r\n two\r\nno colon\r\nx-c: 3\n").await {
        for line in ["\nx-a: 1\r", "\nx-b: one two\r", "\nx-c: 3\r"] {
            assert!(head.contains(line), "{head}");
        }
        assert!(!head.contains("colon"));
    }
}

#[tokio::test]
async fn a_malformed_answer_gives_502_and_leaves_the_backend_up() {
    let (site, listener) = wired("").await;
    let crowded = format!("HTTP/1.1 200 OK\r\n{}\r\n", "a: b\r\n".repeat(2000));
    for answer in ["nonsense\r\n\r\n", "HTTP/1.1 200 OK\r\ncontent-length: x\r\n\r\n", &crowded] {
        let answering = async { accept(&listener).await.0.send(answer).await };
        let (failed, ()) = tokio::join!(site.call("POST", "/order").into_future(), answering);
        assert!(failed.assert_status(502).text().contains("not valid HTTP"));
    }
    assert_eq!(site.stats().await["upstreams"][0]["up"], true);
}
