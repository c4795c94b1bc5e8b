//! `limits.buffers`: which connections are shed for the memory that they hold, and how.

use http_body_util::BodyExt;
use hyper::client::conn::http2::{Builder, SendRequest};
use hyper_util::rt::{TokioExecutor, TokioIo};
use tokio::io::{AsyncReadExt, AsyncWriteExt};
use tokio::net::TcpSocket;

use crate::forwarding::{accept, wired};
use crate::protocols::{TLS, certificate, connect_tls_offering};
use crate::support::{Reply, Site, Wire, until};

const SMALL: &str = "limits = { buffers = '1MiB', answer = '256KiB', search_body = '256KiB' }";

fn shed(site: &Site) -> u64 {
    site.server.services.reporter.stats().buffers.shed
}

async fn begin(site: &Site, start: &str) -> Wire {
    let mut client = Wire::connect(site.address()).await;
    client.send(start).await;
    client
}

async fn http_2(site: &Site, window: u32) -> SendRequest<String> {
    let stream = TokioIo::new(Wire::connect(site.address()).await.0);
    let mut builder = Builder::new(TokioExecutor::new());
    let handshake = builder.initial_stream_window_size(window).handshake(stream);
    let (sender, connection) = handshake.await.unwrap();
    tokio::spawn(connection);
    sender
}

fn search(number: usize) -> ::http::Request<String> {
    ::http::Request::get(format!("http://a/s?q={number}")).body(String::new()).unwrap()
}

#[tokio::test]
async fn unfinished_requests_past_the_budget_get_503_while_the_others_are_served() {
    let padding = "x".repeat(60_000);
    for start in [
        format!("GET /s?q=a HTTP/1.1\r\nhost: a\r\nx-padding: {padding}"),
        format!("POST /order HTTP/1.1\r\nhost: a\r\ncontent-length: 60004\r\n\r\n{padding}"),
    ] {
        let site = Site::with(SMALL).await;
        site.get("/s?q=hot").await;
        let mut clients = Vec::new();
        for _ in 0..24 {
            clients.push(begin(&site, &start).await);
        }
        until(|| shed(&site) >= 8).await;
        site.get("/s?q=hot").await.assert_hit();
        assert!(site.stats().await["buffers"]["used"].as_u64().unwrap() <= 1 << 20);

        let mut refused = 0;
        for mut client in clients {
            client.send("\r\n\r\n").await;
            let head = client.read_until("\r\n\r\n").await;
            if !head.starts_with("HTTP/1.1 200") {
                assert!(head.starts_with("HTTP/1.1 503") && head.contains("retry-after: 1"));
                assert!(client.rest().await.contains("limits.buffers"));
                refused += 1;
            }
        }
        assert!(refused == shed(&site) && refused < 24, "{refused} of {}", shed(&site));
    }
}

#[tokio::test]
async fn the_slowest_go_first_and_one_that_waits_for_the_backend_goes_last() {
    let site = Site::with(SMALL).await;
    let start = format!("GET /s?q=a HTTP/1.1\r\nhost: a\r\nx-padding: {}", "x".repeat(60_000));
    let gate = site.backend.hold_next();
    let mut waiting = begin(&site, &format!("{start}\r\n\r\n")).await;
    gate.reached().await;

    let mut clients = Vec::new();
    while shed(&site) == 0 {
        let used = || site.server.services.reporter.stats().buffers.used;
        let before = used();
        clients.push(begin(&site, &start).await);
        until(|| used() > before + 100_000 || shed(&site) > 0).await;
    }
    assert!(clients[0].rest().await.starts_with("HTTP/1.1 503"));
    gate.release();
    let mut newest = clients.pop().unwrap();
    newest.send("\r\n\r\n").await;
    for client in [&mut waiting, &mut newest] {
        assert!(client.read_until("\r\n").await.starts_with("HTTP/1.1 200"));
    }
}

#[tokio::test]
async fn a_stampede_is_never_shed_but_leaves_less_room_for_slow_clients() {
    let site = Site::with(SMALL).await;
    let gate = site.backend.hold_next();
    let calls: Vec<_> = (0..100).map(|_| site.get("/s?q=a").spawn()).collect();
    site.waiting(99).await;
    let start = format!("GET /s?q=b HTTP/1.1\r\nhost: a\r\nx-padding: {}", "x".repeat(60_000));
    let mut clients = Vec::new();
    // These would fit the whole budget.
    for _ in 0..6 {
        clients.push(begin(&site, &start).await);
    }
    until(|| shed(&site) > 0).await;
    gate.release();
    assert!(crate::sharing::all(calls).await.iter().all(|answer| answer.status == 200));
}

#[tokio::test]
async fn a_reader_that_is_shed_is_reset_so_that_a_part_cannot_pass_for_the_whole() {
    let (site, listener) = wired(SMALL).await;
    let (mut clients, mut pouring) = (Vec::new(), tokio::task::JoinSet::new());
    for place in 0..16 {
        let socket = TcpSocket::new_v4().unwrap();
        socket.set_recv_buffer_size(2048).unwrap();
        let mut client = Wire(socket.connect(site.address()).await.unwrap());
        // In HTTP/1.0 the close ends the body.
        client.send("GET /file HTTP/1.0\r\n\r\n").await;
        let (mut backend, _) = accept(&listener).await;
        backend.send("HTTP/1.1 200 OK\r\n\r\n").await;
        client.read_until("\r\n\r\n").await;
        clients.push(client);
        pouring.spawn(async move {
            while backend.0.write_all(&[0; 1 << 16]).await.is_ok() {}
            place
        });
    }
    until(|| shed(&site) > 0).await;
    let freed = pouring.join_next().await.unwrap().unwrap();
    let ending = clients[freed].0.read_to_end(&mut Vec::new()).await;
    assert_eq!(ending.unwrap_err().kind(), std::io::ErrorKind::ConnectionReset);
}

#[tokio::test]
async fn unread_answers_count_only_once_the_cache_has_let_go_of_them() {
    let site = Site::with(SMALL).await;
    site.backend.answer(|_| Reply::text(vec![7; 200_000]));
    let (mut sender, mut unread) = (http_2(&site, 1).await, Vec::new());
    for number in 0..8 {
        unread.push(sender.send_request(search(number)).await.unwrap());
    }
    until(|| site.server.services.reporter.stats().buffers.used > 0).await;
    assert_eq!(shed(&site), 0);

    site.purge(r#"{"all":true}"#).await;
    until(|| shed(&site) == 1).await;
    assert!(unread.remove(0).into_body().collect().await.is_err());
}

#[tokio::test]
async fn http_2_answers_of_any_size_come_whole_when_they_leave_together() {
    let site = Site::start().await;
    let body = |number: usize| format!("{number:08}").repeat(number.pow(3));
    site.backend.answer(move |seen| Reply::text(body(seen.target[5..].parse().unwrap())));
    let mut sender = http_2(&site, 1 << 20).await;
    for word in ["MISS", "HIT"] {
        let answers: Vec<_> = (0..40).map(|number| sender.send_request(search(number))).collect();
        for (number, answer) in answers.into_iter().enumerate() {
            let answer = answer.await.unwrap();
            assert_eq!(answer.headers()["x-cache"], word);
            assert!(answer.into_body().collect().await.unwrap().to_bytes() == body(number));
        }
    }
}

#[tokio::test]
async fn a_tls_connection_that_has_given_up_its_buffers_serves_again_and_closes_in_good_order() {
    let (cert, key) = certificate();
    let settings = format!("{TLS}\nlimits.header_time = '2s'");
    let site = Site::with_files(&settings, &[("cert.pem", &cert), ("key.pem", &key)]).await;
    let mut stream = connect_tls_offering(&site, &cert, "http/1.1").await.unwrap();
    stream.write_all(b"GET /s?q=a HTTP/1.1\r\nhost: a\r\n\r\n").await.unwrap();
    while stream.read_u8().await.unwrap() != b'}' {}
    // A connection rests in less time than it takes to cut off a silent one.
    Wire::connect(site.address()).await.rest().await;

    stream.write_all(b"GET /s?q=a HTTP/1.1\r\nhost: a\r\nconnection: close\r\n\r\n").await.unwrap();
    let mut answer = String::new();
    stream.read_to_string(&mut answer).await.unwrap();
    assert!(answer.contains("x-cache: HIT") && answer.ends_with('}'), "{answer}");
}
