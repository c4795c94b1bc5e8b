//! The escaping, with hyper itself as the judge of where each request starts.

use std::collections::VecDeque;
use std::io;
use std::pin::Pin;
use std::sync::Arc;
use std::task::{Context, Poll};

use bytes::Bytes;
use http_body_util::BodyExt;
use hyper::body::Incoming;
use hyper_util::rt::{TokioExecutor, TokioIo};
use hyper_util::server::conn::auto;
use parking_lot::Mutex;
use percent_encoding::percent_decode;
use proptest::collection::vec;
use proptest::prelude::*;
use proptest::sample::{Index, select};
use tokio::io::{AsyncRead, ReadBuf};

use super::{Escaping, Scanner};

/// Gives one piece a read, and is not ready before every other one.
struct Pieces(VecDeque<Bytes>, bool);

impl AsyncRead for Pieces {
    fn poll_read(
        mut self: Pin<&mut Self>,
        cx: &mut Context,
        buffer: &mut ReadBuf,
    ) -> Poll<io::Result<()>> {
        self.1 = !self.1;
        if self.1 && self.0.len() % 2 == 1 {
            cx.waker().wake_by_ref();
            return Poll::Pending;
        }
        if let Some(piece) = self.0.front_mut() {
            buffer.put_slice(&piece.split_to(piece.len().min(buffer.remaining())));
        }
        self.0.pop_front_if(|piece| piece.is_empty());
        Poll::Ready(Ok(()))
    }
}

/// The target and the body of each whole request that hyper finds in `wire`.
fn parsed(wire: &[u8], sizes: &[usize], escapes: bool) -> Vec<(String, Vec<u8>)> {
    let (mut rest, mut sizes) = (Bytes::copy_from_slice(wire), sizes.iter().cycle());
    let pieces = std::iter::from_fn(|| {
        Some(rest.split_to(rest.len().min(*sizes.next()?))).filter(|piece| !piece.is_empty())
    });
    let stream = tokio::io::join(Pieces(pieces.collect(), false), tokio::io::sink());
    let (scanner, seen) = (Arc::new(Mutex::new(Scanner::default())), Arc::new(Mutex::new(vec![])));
    let service = hyper::service::service_fn(|request: http::Request<Incoming>| {
        // A scanner that hears of no head escapes only the first target.
        if escapes {
            scanner.lock().note_head(&request);
        }
        let seen = seen.clone();
        async move {
            let target = request.uri().to_string();
            let body = request.into_body().collect().await?.to_bytes();
            seen.lock().push((target, body.to_vec()));
            Ok::<_, hyper::Error>(http::Response::new(String::new()))
        }
    });
    let mut builder = auto::Builder::new(TokioExecutor::new());
    builder.http1().half_close(true).header_read_timeout(None);
    let stream = TokioIo::new(Escaping::new(stream, scanner.clone()));
    let runtime = tokio::runtime::Builder::new_current_thread().build().unwrap();
    let _ = runtime.block_on(async { builder.serve_connection(stream, service).await });
    seen.lock().clone()
}

fn text(parts: &'static [&'static [u8]], most: usize) -> impl Strategy<Value = Vec<u8>> {
    vec(select(parts), 0..most).prop_map(|parts| parts.concat())
}

const IN_TARGET: &[&[u8]] =
    &[b"a", b"?", b"\"", b"<", b">", b"`", b"{", "ñ€😀".as_bytes(), b"\xe9", b"\xf0\x9f", b"\xff"];
const IN_BODY: &[&[u8]] =
    &[b"GET /?<\"> HTTP/1.1\r\n", b"\r\n", b"\n", b"0\r\n\r\n", b"<", b" ", b"\xe9", b"5"];

#[derive(Clone, Debug)]
struct Sent {
    target: Vec<u8>,
    body: Vec<u8>,
    wire: Vec<u8>,
}

prop_compose! {
    fn request()(
        lead in select(&["", "\r\n", "\n\r\n\r\n"]),
        target in text(IN_TARGET, 8),
        end in select(&["\r\n", "\n"]),
        chunks in vec(text(IN_BODY, 5), 0..4),
        is_chunked: bool,
        extension in select(&["", " \t", ";a=\"<1 f>\""]),
        trailers in select(&["", "a: <b> c\r\nd: e\r\n"]),
    ) -> Sent {
        let (target, body) = ([b"/", &target[..]].concat(), chunks.concat());
        let head = |framing: &str| format!(" HTTP/1.1{end}x: <a> \"b\"{end}{framing}{end}{end}");
        let mut wire = [lead.as_bytes(), b"POST ", &target].concat();
        if is_chunked {
            wire.extend(head("Transfer-Encoding: Chunked").bytes());
            for chunk in chunks.iter().filter(|chunk| !chunk.is_empty()) {
                wire.extend(format!("0{:X}{extension}\r\n", chunk.len()).bytes());
                wire.extend(chunk.iter().chain(b"\r\n"));
            }
            wire.extend(format!("0{extension}\r\n{trailers}\r\n").bytes());
        } else {
            wire.extend(head(&format!("Content-Length: {}", body.len())).bytes());
            wire.extend(&body);
        }
        Sent { target, body, wire }
    }
}

fn sizes() -> impl Strategy<Value = Vec<usize>> {
    vec(prop_oneof![1..4_usize, 1..400_usize], 1..6)
}

proptest! {
    #![proptest_config(crate::seeded(1000))]

    #[test]
    fn every_target_keeps_its_meaning_and_every_body_its_bytes_however_they_are_split(
        requests in vec(request(), 1..5),
        sizes in sizes(),
    ) {
        let wire: Vec<u8> = requests.iter().flat_map(|sent| sent.wire.clone()).collect();
        let seen = parsed(&wire, &sizes, true);
        prop_assert_eq!(seen.len(), requests.len());
        for ((target, body), sent) in seen.iter().zip(&requests) {
            prop_assert_eq!(body, &sent.body);
            prop_assert_eq!(&percent_decode(target.as_bytes()).collect::<Vec<_>>(), &sent.target);
            if http::Uri::try_from(&sent.target[..]).is_ok() {
                prop_assert_eq!(target.as_bytes(), &sent.target);
            }
        }
    }

    /// `@` is wrong wherever a refused byte is, except in a target. So the same bytes with `@` in
    /// their place show what hyper makes of them with no escaping.
    #[test]
    fn damaged_requests_end_where_hyper_alone_ends_them(
        requests in vec(request(), 1..5),
        damage in vec((any::<Index>(), 0..3_usize, text(IN_BODY, 2)), 1..3),
        sizes in sizes(),
    ) {
        let mut wire: Vec<u8> = requests.iter().flat_map(|sent| sent.wire.clone()).collect();
        for (place, removed, added) in damage {
            let at = place.index(wire.len() - removed);
            wire.splice(at..at + removed, added);
        }
        let replaced = |bytes: &[u8], is_replaced: fn(u8) -> bool, by| -> Vec<u8> {
            bytes.iter().map(|&byte| if is_replaced(byte) { by } else { byte }).collect()
        };
        let wire = replaced(&wire, |byte| matches!(byte, b'"' | b'>' | b'`' | 0x80..), b'<');
        let tamed = |bytes: &[u8]| replaced(bytes, |byte| byte == b'<', b'@');
        let seen = parsed(&wire, &sizes, true).into_iter();
        let seen: Vec<_> = seen.map(|(target, body)| (target.replace("%3C", "@"), tamed(&body))).collect();
        prop_assert_eq!(seen, parsed(&tamed(&wire), &sizes, false));
    }
}

#[test]
fn just_the_bytes_that_hyper_refuses_and_nginx_takes_are_escaped() {
    for start in ["/", "/?"] {
        for byte in (0..=u8::MAX).filter(|byte| *byte != b'#') {
            let target = [start.as_bytes(), &[byte], b"z"].concat();
            let wire = [b"GET ", &target[..], b" HTTP/1.1\r\n\r\n"].concat();
            let expected = match http::Uri::try_from(&target[..]) {
                Ok(uri) => Some(uri.to_string()),
                Err(_) if byte == b' ' || byte.is_ascii_control() => None,
                Err(_) => Some(format!("{start}%{byte:02X}z")),
            };
            assert_eq!(parsed(&wire, &[99], true).pop().map(|seen| seen.0), expected, "{byte}");
        }
    }
}

#[test]
fn nothing_is_escaped_after_a_head_that_hyper_did_not_report() {
    let wire = b"GET /?< HTTP/1.1\r\n\r\nGET /?< HTTP/1.1\r\n\r\n";
    assert_eq!([true, false].map(|reports| parsed(wire, &[99], reports).len()), [2, 1]);
}

#[test]
fn a_head_ends_at_its_blank_line_wherever_that_falls_in_a_block() {
    for (length, end) in (0..70).flat_map(|length| [(length, "\r\n"), (length, "\n")]) {
        let text = "a".repeat(length);
        let head = format!("GET /{text} HTTP/1.1{end}a: {text}{end}b: 1{end}{end}");
        let sent = format!("{head}{head}");
        assert_eq!(
            Scanner::default().step(sent.as_bytes()),
            super::scanner::Step::Pass(head.len())
        );
    }
}
