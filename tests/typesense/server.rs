//! Talking to a Typesense server, directly or through the proxy.

use std::net::SocketAddr;
use std::time::{Duration, Instant};

use base64::Engine as _;
use base64::engine::general_purpose::STANDARD;
use ring::hmac;
use serde_json::{Value, json};

use crate::support::{Answer, Call, PATIENCE, Rafaga};

pub const KEY: &str = "x-typesense-api-key";

pub struct Typesense {
    address: SocketAddr,
    pub admin_key: String,
}

impl Typesense {
    /// Waits for the server, which listens for some seconds before it is ready.
    pub async fn ready() -> Self {
        let (typesense, began) = (Self::from_env(), Instant::now());
        while typesense.send(&Request::new("GET", "/health", "")).await.status != 200 {
            assert!(began.elapsed() < PATIENCE, "Typesense never became ready");
            tokio::time::sleep(Duration::from_millis(100)).await;
        }
        typesense
    }

    fn from_env() -> Self {
        let url = std::env::var("TYPESENSE_URL").expect(
            "set TYPESENSE_URL to a scratch Typesense server, such as http://127.0.0.1:8108; \
             these tests add keys, and replace the collections and aliases named rafaga_*",
        );
        let address = url.trim_start_matches("http://").trim_end_matches('/').parse();
        Self {
            address: address.expect("write TYPESENSE_URL as http://IP:PORT"),
            admin_key: std::env::var("TYPESENSE_API_KEY")
                .expect("set TYPESENSE_API_KEY to the server's admin key"),
        }
    }

    pub fn start_proxy(&self, args: &[&str]) -> Rafaga {
        let upstream = format!("http://{}", self.address);
        Rafaga::serve(&upstream, &[&["--engine", "typesense"], args].concat())
    }

    pub async fn send(&self, request: &Request) -> Answer {
        request.fill(Call::new(self.address, request.method, &request.target)).await
    }

    /// Sends a request that must succeed, as the admin. On a new server there is nothing to delete.
    pub async fn run(&self, method: &'static str, target: &str, body: &str) -> Value {
        let answer = self.send(&Request::new(method, target, body).key(&self.admin_key)).await;
        let was_gone = method == "DELETE" && answer.status == 404;
        assert!(answer.status < 300 || was_gone, "{method} {target}: {answer:?}");
        content(&answer).1
    }

    /// The id and the value of a new key that may only search.
    pub async fn create_key(&self) -> (u64, String) {
        let rights = json!({ "description": "rafaga", "actions": ["documents:search"], "collections": ["*"] });
        let key = self.run("POST", "/keys", &rights.to_string()).await;
        (key["id"].as_u64().unwrap(), key["value"].as_str().unwrap().to_owned())
    }
}

/// A key that adds `parameters` to each search.
pub fn scoped(parent: &str, parameters: &Value) -> String {
    let parameters = parameters.to_string();
    let secret = hmac::Key::new(hmac::HMAC_SHA256, parent.as_bytes());
    let digest = STANDARD.encode(hmac::sign(&secret, parameters.as_bytes()));
    STANDARD.encode(format!("{digest}{}{parameters}", &parent[..4]))
}

/// The status, and the body without its timings.
pub fn content(answer: &Answer) -> (u16, Value) {
    let text = answer.text();
    let mut body = serde_json::from_str(&text).unwrap_or(Value::String(text));
    let untime = |result: &mut Value| _ = result.get_mut("search_time_ms").map(Value::take);
    untime(&mut body);
    body.get_mut("results").and_then(Value::as_array_mut).into_iter().flatten().for_each(untime);
    (answer.status, body)
}

/// A request that can be sent more than once.
#[derive(Debug)]
pub struct Request {
    method: &'static str,
    target: String,
    headers: Vec<(&'static str, String)>,
    body: String,
}

impl Request {
    pub fn new(method: &'static str, target: &str, body: &str) -> Self {
        Self { method, target: target.to_owned(), headers: Vec::new(), body: body.to_owned() }
    }

    pub fn header(mut self, name: &'static str, value: &str) -> Self {
        self.headers.push((name, value.to_owned()));
        self
    }

    pub fn key(self, key: &str) -> Self {
        self.header(KEY, key)
    }

    pub fn has_header(&self, name: &str) -> bool {
        self.headers.iter().any(|(own, _)| *own == name)
    }

    pub fn through(&self, rafaga: &Rafaga) -> Call {
        self.fill(rafaga.call(self.method, &self.target))
    }

    fn fill(&self, call: Call) -> Call {
        let call = self.headers.iter().fold(call, |call, (name, value)| call.header(name, value));
        call.body(self.body.clone())
    }
}
