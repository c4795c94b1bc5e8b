//! Load from wrk, and single requests.

use std::io::{Read, Write};
use std::net::{SocketAddr, TcpStream};
use std::sync::atomic::{AtomicU64, Ordering::Relaxed};
use std::time::Duration;

use crate::servers::{Server, run};

/// wrk's script: it puts a number in place of `#`, stepping through `keys` of them from `first`.
/// The step is a prime, so it meets every number, and not in the order in which they were stored.
const SCRIPT: &str = r#"
local before, after, keys, first, at
function init(args)
  before, after = io.open(args[1]):read("*a"):match("(.*)#(.*)")
  keys, first, at = tonumber(args[2]), tonumber(args[3]), tonumber(args[4])
end
function request()
  at = (at + 104729) % keys
  return before .. string.format("%012d", first + at) .. after
end
function done(summary, latency)
  local e = summary.errors
  print("RESULT", summary.requests, summary.duration, latency:percentile(99), latency.max,
    e.connect + e.read + e.write + e.status + e.timeout)
end
"#;
const DIGITS: usize = 12;

#[derive(Clone)]
pub struct Load {
    request: String,
    keys: u64,
    pub connections: u32,
    /// No key comes twice, even in a later round.
    unique: bool,
}

#[derive(Clone, Copy)]
pub struct Round {
    pub requests: f64,
    pub per_second: f64,
    pub cpu_micros: f64,
    pub p99_millis: f64,
    pub longest_millis: f64,
}

impl Load {
    pub fn get(target: &str, headers: &str, keys: u64) -> Self {
        let request = format!("GET {target} HTTP/1.1\r\nHost: search\r\n{headers}\r\n");
        Self { request, keys, connections: 64, unique: false }
    }

    pub fn post(target: &str, body: &str, keys: u64) -> Self {
        let headers = format!(
            "Content-Type: application/json\r\nContent-Length: {}",
            body.len() + DIGITS - 1
        );
        let request = format!("POST {target} HTTP/1.1\r\nHost: search\r\n{headers}\r\n\r\n{body}");
        Self { request, keys, connections: 64, unique: false }
    }

    pub fn unique(target: &str) -> Self {
        Self { unique: true, ..Self::get(target, "", 1_000_000_000) }
    }

    /// Asks for every key once, on sixteen connections.
    pub fn fill(&self, server: &Server) {
        let part = |part: u64| {
            let mut stream = connect(server.address);
            let keys: Vec<_> = (part..self.keys).step_by(16).collect();
            let mut reader = std::io::BufReader::new(stream.try_clone().unwrap());
            for key in keys {
                stream
                    .write_all(self.request.replace('#', &format!("{key:0DIGITS$}")).as_bytes())
                    .unwrap();
                read_answer(&mut reader);
            }
        };
        std::thread::scope(|scope| {
            (0..16).for_each(|number| _ = scope.spawn(move || part(number)))
        });
    }

    pub fn run(&self, server: &Server, seconds: u64) -> Round {
        static ROUNDS: AtomicU64 = AtomicU64::new(0);
        let round = ROUNDS.fetch_add(1, Relaxed);
        let (first, at) =
            (if self.unique { round * self.keys } else { 0 }, fastrand::u64(..self.keys));
        let (script, request) = (server.path("load.lua"), server.path("request"));
        std::fs::write(&script, SCRIPT).unwrap();
        std::fs::write(&request, &self.request).unwrap();
        let args = format!(
            "-t1 -c{} -d{seconds}s -s {script} http://{} -- {request} {} {first} {at}",
            self.connections, server.address, self.keys
        );

        let before = server.cpu_seconds();
        let output = run("wrk", &args.split(' ').collect::<Vec<_>>());
        let cpu = server.cpu_seconds() - before;
        let figures = output
            .split("RESULT")
            .nth(1)
            .unwrap()
            .split_whitespace()
            .map(|figure| figure.parse().unwrap());
        let [requests, micros, p99, longest, errors] = figures.collect::<Vec<f64>>()[..] else {
            panic!("{output}")
        };
        assert_eq!(errors, 0.0, "{}: {output}", server.name);
        Round {
            requests,
            per_second: requests / micros * 1e6,
            cpu_micros: cpu / requests * 1e6,
            p99_millis: p99 / 1e3,
            longest_millis: longest / 1e3,
        }
    }
}

fn connect(address: SocketAddr) -> TcpStream {
    let stream = TcpStream::connect(address).unwrap();
    stream.set_read_timeout(Some(Duration::from_secs(60))).unwrap();
    stream
}

/// The body of a 200, sized or chunked.
fn read_answer(reader: &mut impl std::io::BufRead) -> Vec<u8> {
    let line = |reader: &mut dyn std::io::BufRead| {
        let mut line = String::new();
        assert!(reader.read_line(&mut line).unwrap() > 0, "the connection closed");
        line.trim_end().to_ascii_lowercase()
    };
    let head: Vec<_> =
        std::iter::repeat_with(|| line(reader)).take_while(|line| !line.is_empty()).collect();
    assert!(head[0].contains(" 200"), "{head:?}");
    let mut body = Vec::new();
    if let Some(length) = head.iter().find_map(|line| line.strip_prefix("content-length: ")) {
        reader.take(length.parse().unwrap()).read_to_end(&mut body).unwrap();
        return body;
    }
    loop {
        let length = u64::from_str_radix(&line(reader), 16).unwrap();
        reader.by_ref().take(length).read_to_end(&mut body).unwrap();
        line(reader);
        if length == 0 {
            return body;
        }
    }
}

/// A request to rafaga's admin API: a GET, or a POST of `body`.
pub fn admin(server: &Server, path: &str, body: &str) -> serde_json::Value {
    let mut stream = connect(server.admin);
    let method = if body.is_empty() { "GET" } else { "POST" };
    write!(
        stream,
        "{method} {path} HTTP/1.1\r\nHost: localhost\r\nContent-Length: {}\r\n\r\n{body}",
        body.len()
    )
    .unwrap();
    serde_json::from_slice(&read_answer(&mut std::io::BufReader::new(stream))).unwrap()
}
