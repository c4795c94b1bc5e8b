//! The access log: a line of JSON for each request, which `replay`, `learn` and `analyze` read.
//!
//! Lines go through a bounded queue to a thread of their own; when it is full they are dropped and
//! counted. A line has the request's normalized form, which holds no credentials.

use std::collections::BTreeMap;
use std::io::Write;
use std::os::unix::fs::OpenOptionsExt;
use std::path::Path;
use std::time::{Duration, UNIX_EPOCH};

use http::{Request, Response};
use hyper::body::Body as _;
use serde::Serialize;
use tracing_appender::non_blocking::{NonBlocking, NonBlockingBuilder, WorkerGuard};

use super::status::CacheStatus;
use crate::adapters::upstream::Body;
use crate::domain::engine::{Plan, Planner};
use crate::support::time::Time;

const QUEUED_LINES: usize = 8192;
/// A longer body is left out. The line's key still serves for a replay.
const LONGEST_BODY: usize = 8192;

pub struct AccessLog {
    lines: NonBlocking,
    _writer: WorkerGuard,
}

#[derive(Default, Serialize)]
pub struct Line {
    time: String,
    method: String,
    #[serde(skip_serializing_if = "Option::is_none")]
    target: Option<String>,
    status: u16,
    #[serde(skip_serializing_if = "Option::is_none")]
    bytes: Option<u64>,
    cache: &'static str,
    #[serde(skip_serializing_if = "Option::is_none")]
    detail: Option<&'static str>,
    millis: f64,
    /// Only a search has this and what follows.
    #[serde(skip_serializing_if = "Option::is_none")]
    key: Option<String>,
    #[serde(skip_serializing_if = "Option::is_none")]
    query: Option<Box<str>>,
    #[serde(skip_serializing_if = "BTreeMap::is_empty")]
    headers: BTreeMap<String, String>,
    #[serde(skip_serializing_if = "Option::is_none")]
    body: Option<String>,
    #[serde(skip_serializing_if = "std::ops::Not::not")]
    credentials: bool,
}

impl AccessLog {
    /// `-` is standard output.
    pub fn open(path: &Path) -> Result<Self, String> {
        let builder = NonBlockingBuilder::default().buffered_lines_limit(QUEUED_LINES);
        let (lines, _writer) = if path == "-" {
            builder.finish(std::io::stdout())
        } else {
            let file = std::fs::File::options().append(true).create(true).mode(0o640).open(path);
            builder.finish(
                file.map_err(|error| {
                    format!("log.access: cannot open {}: {error}", path.display())
                })?,
            )
        };
        Ok(Self { lines, _writer })
    }

    pub fn dropped(&self) -> usize {
        self.lines.error_counter().dropped_lines()
    }

    pub fn write(&self, line: &Line) {
        if let Ok(mut json) = serde_json::to_vec(line) {
            json.push(b'\n');
            // The queue takes the whole line or none of it, and never waits.
            let _ = self.lines.clone().write(&json);
        }
    }
}

impl Line {
    /// What is known of a request before it is answered. Its query is there only if `is_shown`.
    pub fn begin(request: &Request<Body>, plan: &Plan, planner: &Planner, is_shown: bool) -> Self {
        let mut line = Self { method: request.method().to_string(), ..Self::default() };
        match (plan, request.body()) {
            (Plan::Lookup(lookup), Body::Whole(body)) if lookup.search => {
                (line.key, line.credentials) =
                    (Some(lookup.folded_key().to_string()), lookup.credential.is_some());
                let about =
                    is_shown.then(|| planner.planned(request.into(), body, lookup).describe());
                if let Some(about) = about {
                    line.body = about.body.filter(|body| body.len() <= LONGEST_BODY);
                    (line.target, line.query) =
                        (Some(about.subject.target.into()), Some(about.subject.text));
                    line.headers = about.key_headers.into_iter().collect();
                }
            }
            _ => {
                line.target = is_shown.then(|| planner.targets().public(request.into()));
            }
        }
        line
    }

    pub fn end(
        self,
        response: &Response<Body>,
        status: &CacheStatus,
        took: Duration,
        now: Time,
    ) -> Self {
        let time = UNIX_EPOCH + Duration::from_millis(now.0);
        Self {
            time: humantime::format_rfc3339_millis(time).to_string(),
            status: response.status().as_u16(),
            bytes: response.body().size_hint().exact(),
            cache: status.word(),
            detail: status.detail(),
            millis: took.as_micros() as f64 / 1000.0,
            ..self
        }
    }
}
