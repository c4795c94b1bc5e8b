//! A client that sends just what a test says, and the assertions on what comes back.

#![allow(dead_code, reason = "each test binary uses its own part of this")]

use std::io::Read;
use std::net::SocketAddr;
use std::pin::Pin;

use bytes::Bytes;
use http::HeaderMap;
use http_body_util::{BodyExt, Full};
use hyper_util::rt::TokioIo;
use tokio::io::{AsyncReadExt, AsyncWriteExt};
use tokio::net::TcpStream;
use tokio::task::JoinHandle;

use super::PATIENCE;

/// A request on a connection of its own. Awaiting it sends it.
pub struct Call {
    to: SocketAddr,
    head: http::request::Builder,
    body: Bytes,
}

impl Call {
    pub fn new(to: SocketAddr, method: &str, target: &str) -> Self {
        Self { to, head: http::Request::builder().method(method).uri(target), body: Bytes::new() }
    }

    pub fn header(self, name: &str, value: &str) -> Self {
        Self { head: self.head.header(name, value), ..self }
    }

    pub fn body(self, body: impl Into<Bytes>) -> Self {
        Self { body: body.into(), ..self }
    }

    pub fn json(self, body: &str) -> Self {
        self.header("content-type", "application/json").body(body.to_owned())
    }

    /// Sends it in the background. Aborting the handle closes the connection.
    pub fn spawn(self) -> JoinHandle<Answer> {
        tokio::spawn(self.into_future())
    }

    pub async fn try_send(self) -> Result<Answer, hyper::Error> {
        let mut request = self.head.body(Full::new(self.body)).unwrap();
        request.headers_mut().entry("host").or_insert(self.to.to_string().parse().unwrap());
        let stream = TokioIo::new(TcpStream::connect(self.to).await.unwrap());
        let (mut sender, connection) = hyper::client::conn::http1::handshake(stream).await?;
        let exchange = async move {
            let (head, body) = sender.send_request(request).await?.into_parts();
            Ok(Answer {
                status: head.status.as_u16(),
                headers: head.headers,
                body: body.collect().await?.to_bytes(),
            })
        };
        let both = tokio::time::timeout(PATIENCE, async { tokio::join!(exchange, connection) });
        both.await.expect("no answer came").0
    }
}

impl IntoFuture for Call {
    type Output = Answer;
    type IntoFuture = Pin<Box<dyn Future<Output = Answer> + Send>>;

    fn into_future(self) -> Self::IntoFuture {
        Box::pin(async { self.try_send().await.unwrap() })
    }
}

#[derive(Debug)]
pub struct Answer {
    pub status: u16,
    pub headers: HeaderMap,
    pub body: Bytes,
}

impl Answer {
    pub fn header(&self, name: &str) -> &str {
        self.headers.get(name).map_or("", |value| value.to_str().unwrap())
    }

    /// The body, decoded as its headers say.
    pub fn text(&self) -> String {
        if self.header("content-encoding") != "gzip" {
            return String::from_utf8(self.body.to_vec()).unwrap();
        }
        let mut text = String::new();
        flate2::read::GzDecoder::new(&self.body[..]).read_to_string(&mut text).unwrap();
        text
    }

    pub fn json(&self) -> serde_json::Value {
        serde_json::from_str(&self.text()).unwrap_or_else(|_| panic!("not JSON: {self:?}"))
    }

    /// Which of the backend's requests this answers.
    pub fn number(&self) -> u64 {
        self.json()["number"].as_u64().unwrap()
    }

    #[track_caller]
    fn assert_word(self, word: &str) -> Self {
        assert_eq!(self.header("x-cache"), word, "{self:?}");
        self
    }

    #[track_caller]
    pub fn assert_hit(self) -> Self {
        self.assert_word("HIT")
    }

    #[track_caller]
    pub fn assert_stale(self) -> Self {
        self.assert_word("STALE")
    }

    #[track_caller]
    pub fn assert_miss(self) -> Self {
        self.assert_word("MISS")
    }

    #[track_caller]
    pub fn assert_bypass(self, reason: &str) -> Self {
        self.assert_word("BYPASS").assert_detail(reason)
    }

    #[track_caller]
    pub fn assert_detail(self, detail: &str) -> Self {
        assert!(self.header("cache-status").ends_with(&format!("; detail={detail}")), "{self:?}");
        self
    }

    #[track_caller]
    pub fn assert_status(self, status: u16) -> Self {
        assert_eq!(self.status, status, "{self:?}");
        self
    }
}

/// One end of a connection, for what no HTTP library would send.
pub struct Wire(pub TcpStream);

impl Wire {
    pub async fn connect(to: SocketAddr) -> Self {
        Self(TcpStream::connect(to).await.unwrap())
    }

    pub async fn send(&mut self, text: &str) {
        self.0.write_all(text.as_bytes()).await.unwrap();
    }

    /// Reads up to and including `end`.
    pub async fn read_until(&mut self, end: &str) -> String {
        let mut read = Vec::new();
        while !read.ends_with(end.as_bytes()) {
            let byte = tokio::time::timeout(PATIENCE, self.0.read_u8()).await;
            let byte = byte.ok().and_then(Result::ok);
            read.push(
                byte.unwrap_or_else(|| {
                    panic!("no {end:?} in {:?}", String::from_utf8_lossy(&read))
                }),
            );
        }
        String::from_utf8(read).unwrap()
    }

    /// Reads until the other end closes.
    pub async fn rest(&mut self) -> String {
        let mut read = Vec::new();
        let closed = tokio::time::timeout(PATIENCE, self.0.read_to_end(&mut read)).await;
        drop(closed.expect("the connection stayed open"));
        String::from_utf8_lossy(&read).into_owned()
    }
}
