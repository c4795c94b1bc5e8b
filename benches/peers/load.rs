//! Load from wrk or h2load, and single requests.

use std::io::{Read, Write};
use std::net::{SocketAddr, TcpStream};
use std::sync::atomic::{AtomicU64, Ordering::Relaxed};
use std::time::{Duration, Instant};

use crate::servers::{Server, run};

/// wrk's script: it puts a number in place of `#`, stepping through `keys` of them from `first`.
/// The step is a prime, so it meets every number, and not in the order in which they were stored.
/// It builds `ready` requests beforehand, each with a visitor's number in place of `@`.
const SCRIPT: &str = r#"
local before, after, keys, first, at, ready
local built = {}
local function build(number)
  return before .. string.format("%012d", first + number % keys) .. after
end
function init(args)
  before, after = io.open(args[1]):read("*a"):match("(.*)#(.*)")
  keys, first, at, ready = tonumber(args[2]), tonumber(args[3]), tonumber(args[4]), tonumber(args[5])
  for number = 0, ready - 1 do
    built[number] = build(number):gsub("@", string.format("%010d", 1e9 + number * 7919))
  end
end
function request()
  at = (at + 104729) % math.max(keys, ready)
  return built[at] or build(at)
end
function done(summary, latency)
  local e = summary.errors
  print("RESULT", summary.requests, summary.duration, latency:percentile(99), latency.max,
    e.connect + e.read + e.write + e.status + e.timeout)
end
"#;
const DIGITS: usize = 12;
const VISITORS: u64 = 50_000;
/// With `Host`, the twelve headers of a `fetch()` in Chromium.
const BROWSER: [&str; 11] = [
    "Connection: keep-alive",
    r#"sec-ch-ua-platform: "Windows""#,
    "User-Agent: Mozilla/5.0 (Windows NT 10.0; Win64; x64) AppleWebKit/537.36 (KHTML, like Gecko) \
     Chrome/140.0.0.0 Safari/537.36",
    r#"sec-ch-ua: "Chromium";v="140", "Not=A?Brand";v="24", "Google Chrome";v="140""#,
    "Accept: application/json, text/plain, */*",
    "Sec-Fetch-Site: same-origin",
    "Sec-Fetch-Mode: cors",
    "Referer: https://search/products/shoes",
    "Accept-Encoding: gzip, deflate, br, zstd",
    "Accept-Language: en-US,en;q=0.9",
    "Cookie: _ga=GA1.1.@.1760000000; _fbp=fb.1.1760000000000.@",
];

#[derive(Clone)]
pub struct Load {
    request: String,
    keys: u64,
    pub connections: u32,
    /// No key comes twice, even in a later round.
    unique: bool,
    /// How many requests wrk builds before it starts, so that it keeps up.
    ready: u64,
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
        Self::of(request, keys)
    }

    fn of(request: String, keys: u64) -> Self {
        let ready = if keys <= VISITORS { keys } else { 0 };
        Self { request, keys, connections: 64, unique: false, ready }
    }

    pub fn browsers(target: &str, keys: u64) -> Self {
        Self { ready: VISITORS, ..Self::get(target, &(BROWSER.join("\r\n") + "\r\n"), keys) }
    }

    pub fn without_gzip(&self) -> Self {
        Self { request: self.request.replace("gzip, ", ""), ..self.clone() }
    }

    pub fn post(target: &str, body: &str, keys: u64) -> Self {
        let headers = format!(
            "Content-Type: application/json\r\nContent-Length: {}",
            body.len() + DIGITS - 1
        );
        let request = format!("POST {target} HTTP/1.1\r\nHost: search\r\n{headers}\r\n\r\n{body}");
        Self::of(request, keys)
    }

    pub fn unique(target: &str) -> Self {
        Self { unique: true, ..Self::get(target, "", 1_000_000_000) }
    }

    /// Asks for every key once, on sixteen connections.
    pub fn fill(&self, server: &Server) {
        if server.has_tls {
            self.run_h2load(server, &["-c1", &format!("-n{}", self.keys)]);
            return;
        }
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
        if server.has_tls {
            let options = [format!("-c{}", self.connections), format!("-D{seconds}")];
            return self.run_h2load(server, &options.each_ref().map(String::as_str));
        }
        static ROUNDS: AtomicU64 = AtomicU64::new(0);
        let round = ROUNDS.fetch_add(1, Relaxed);
        let (first, at) =
            (if self.unique { round * self.keys } else { 0 }, fastrand::u64(..self.keys));
        let (script, request) = (server.path("load.lua"), server.path("request"));
        std::fs::write(&script, SCRIPT).unwrap();
        std::fs::write(&request, &self.request).unwrap();
        let args = format!(
            "-t1 -c{} -d{seconds}s -s {script} http://{} -- {request} {} {first} {at} {}",
            self.connections, server.address, self.keys, self.ready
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

    /// Only the target is sent. Each connection has one request open, and takes the keys in order.
    fn run_h2load(&self, server: &Server, options: &[&str]) -> Round {
        let target = self.request.split(' ').nth(1).unwrap();
        let url = |key| {
            let target = target.replace('#', &format!("{key:0DIGITS$}"));
            format!("https://{}{target}\n", server.address)
        };
        let (urls, log) = (server.path("urls"), server.path("h2load"));
        std::fs::write(&urls, (0..self.keys).map(url).collect::<String>()).unwrap();
        let _ = std::fs::remove_file(&log);

        let (before, start) = (server.cpu_seconds(), Instant::now());
        let output = run("h2load", &[options, &["-i", &urls, "--log-file", &log]].concat());
        let (cpu, seconds) = (server.cpu_seconds() - before, start.elapsed().as_secs_f64());
        assert!(output.contains("protocol: h2\n"), "{}: {output}", server.name);
        // A line has the request's start, its status and its microseconds.
        let millis = |line: &str| match line.split('\t').collect::<Vec<_>>()[..] {
            [_, "200", micros] => micros.parse::<f64>().unwrap() / 1e3,
            _ => panic!("{}: {line}", server.name),
        };
        let mut times: Vec<_> = std::fs::read_to_string(log).unwrap().lines().map(millis).collect();
        times.sort_by(f64::total_cmp);
        let requests = times.len() as f64;
        Round {
            requests,
            per_second: requests / seconds,
            cpu_micros: cpu / requests * 1e6,
            p99_millis: times[times.len() * 99 / 100],
            longest_millis: times[times.len() - 1],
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
