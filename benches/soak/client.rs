//! One keep-alive connection, opened again after a failure.

use std::net::SocketAddr;
use std::time::Duration;

use bytes::Bytes;
use http::request::Builder;
use http::{HeaderValue, Response};
use http_body_util::{BodyExt, Full, Limited};
use hyper::client::conn::http1::{SendRequest, handshake};
use hyper_util::rt::TokioIo;
use tokio::net::TcpStream;

use crate::Result;

const PATIENCE: Duration = Duration::from_secs(60);
const LONGEST_ANSWER: usize = 16 << 20;

pub struct Client {
    address: SocketAddr,
    sender: Option<SendRequest<Full<Bytes>>>,
}

impl Client {
    pub fn new(address: SocketAddr) -> Self {
        Self { address, sender: None }
    }

    /// Never retries, so a dropped connection shows as an error.
    pub async fn send(&mut self, request: Builder, body: Bytes) -> Result<Response<Bytes>> {
        let mut request = request.header("host", HeaderValue::from_static("127.0.0.1"));
        if !body.is_empty() {
            request = request.method("POST").header("content-type", "application/json");
        }
        let exchange = async {
            let mut sender = match self.sender.take() {
                Some(sender) => sender,
                None => connect(self.address).await?,
            };
            sender.ready().await?;
            let response = sender.send_request(request.body(Full::new(body))?).await?;
            let (head, body) = response.into_parts();
            let body = Limited::new(body, LONGEST_ANSWER).collect().await?.to_bytes();
            self.sender = Some(sender);
            Ok(Response::from_parts(head, body))
        };
        tokio::time::timeout(PATIENCE, exchange).await?
    }
}

async fn connect(address: SocketAddr) -> Result<SendRequest<Full<Bytes>>> {
    let stream = TcpStream::connect(address).await?;
    stream.set_nodelay(true)?;
    let (sender, connection) = handshake(TokioIo::new(stream)).await?;
    tokio::spawn(connection);
    Ok(sender)
}
