//! The access log: a line of JSON for each request, which `replay`, `learn` and `analyze` read.
//!
//! Lines go through a bounded queue to a thread of their own; when it is full they are dropped and
//! counted. A line has the request's normalized form, which holds no credentials.

use std::collections::BTreeMap;
use std::io::Write;
use std::os::unix::fs::OpenOptionsExt;
use std::path::Path;
use std::sync::Arc;
use std::time::{Duration, UNIX_EPOCH};

use http::Request;
use hyper::body::Body as _;
use serde::Serialize;
use tracing_appender::non_blocking::{NonBlocking, NonBlockingBuilder, WorkerGuard};

use super::status::Reply;
use super::{Proxy, Setup};
use crate::engine::Plan;
use crate::upstream::Body;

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
    fn open(path: &Path) -> Result<Self, String> {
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
}

impl Proxy {
    /// Opens the log anew, as after a rotation; with no path, closes it. The last one is flushed.
    pub fn open_access_log(&self, path: Option<&Path>) -> Result<(), String> {
        self.access_log.store(path.map(AccessLog::open).transpose()?.map(Arc::new));
        Ok(())
    }

    /// What is known of a request before it is answered; `None` if there is no log.
    pub(super) fn begin_line(
        &self,
        request: &Request<Body>,
        plan: &Plan,
        setup: &Setup,
    ) -> Option<Box<Line>> {
        setup.settings.access_log.as_ref()?;
        let is_shown = !setup.settings.hide_queries;
        let mut line = Box::new(Line { method: request.method().to_string(), ..Line::default() });
        match (plan, request.body()) {
            (Plan::Lookup(lookup), Body::Whole(body)) if lookup.search => {
                (line.key, line.credentials) =
                    (Some(lookup.key.to_string()), lookup.credential.is_some());
                let about = is_shown.then(|| setup.planner.describe(request.into(), body, lookup));
                if let Some(about) = about {
                    line.body = about.body.filter(|body| body.len() <= LONGEST_BODY);
                    (line.target, line.query) =
                        (Some(about.subject.target.into()), Some(about.subject.text));
                    line.headers = about.key_headers.into_iter().collect();
                }
            }
            _ => {
                let target = request.uri().path_and_query().filter(|_| is_shown);
                line.target = target.map(|target| setup.planner.normalize_target(target.as_str()));
            }
        }
        Some(line)
    }

    pub(super) fn end_line(&self, line: Line, reply: &Reply, took: Duration) {
        let time = UNIX_EPOCH + Duration::from_millis(self.clock.now().0);
        let line = Line {
            time: humantime::format_rfc3339_millis(time).to_string(),
            status: reply.response.status().as_u16(),
            bytes: reply.response.body().size_hint().exact(),
            cache: reply.status.word(),
            detail: reply.status.detail(),
            millis: took.as_micros() as f64 / 1000.0,
            ..line
        };
        if let (Some(log), Ok(mut json)) = (&*self.access_log.load(), serde_json::to_vec(&line)) {
            json.push(b'\n');
            // The queue takes the whole line or none of it, and never waits.
            let _ = log.lines.clone().write(&json);
        }
    }
}
