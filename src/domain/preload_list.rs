//! The preload list's format, in which `POST /explain` takes a request too.
//!
//! Format 1 has one request a line, as a target or a JSON object. Blank lines and lines that start
//! with `#` are skipped; `# rafaga preload N` names the format, and a list without it is format 1.

use std::collections::BTreeMap;
use std::path::Path;

use bytes::Bytes;
use http::Request;
use http::header::CONTENT_TYPE;
use percent_encoding::{AsciiSet, CONTROLS, utf8_percent_encode};
use serde::{Deserialize, Serialize};
use serde_json::value::RawValue;

use crate::domain::engine::Planner;

pub const PRELOAD_HEADING: &str = "# rafaga preload ";
pub const PRELOAD_FORMAT: u32 = 1;
/// What clients escape by themselves, though people write it bare.
const NEVER_BARE: &AsciiSet = &CONTROLS.add(b' ').add(b'"').add(b'<').add(b'>');

/// A request as a preload list and `POST /explain` spell it.
#[derive(Default, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Described {
    /// GET, or POST if there is a body.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub method: Option<String>,
    pub target: String,
    #[serde(default, skip_serializing_if = "BTreeMap::is_empty")]
    pub headers: BTreeMap<String, String>,
    /// A string is sent as its text, and any other value as its JSON.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub body: Option<Box<RawValue>>,
}

/// The path and query of a target or a whole URL, escaped as a client would send it.
pub fn target_of(text: &str) -> Result<String, String> {
    let after_scheme = text.strip_prefix("http://").or_else(|| text.strip_prefix("https://"));
    let target = after_scheme.map_or(text, |rest| rest.find('/').map_or("/", |at| &rest[at..]));
    match target.starts_with('/') {
        true => Ok(utf8_percent_encode(target, NEVER_BARE).to_string()),
        false => Err("a target starts with a slash, as in /search?q=tea".into()),
    }
}

impl Described {
    pub fn into_request(self) -> Result<Request<Bytes>, String> {
        let body = self
            .body
            .map(|body| serde_json::from_str(body.get()).unwrap_or_else(|_| body.get().to_owned()));
        let method =
            self.method.unwrap_or_else(|| if body.is_some() { "POST" } else { "GET" }.into());
        let mut builder =
            Request::builder().method(&*method.to_ascii_uppercase()).uri(target_of(&self.target)?);
        for (name, value) in self.headers {
            builder = builder.header(name, value);
        }
        let is_typed =
            builder.headers_ref().is_some_and(|headers| headers.contains_key(CONTENT_TYPE));
        if body.is_some() && !is_typed {
            builder = builder.header(CONTENT_TYPE, "application/json");
        }
        let mut request = builder
            .body(Bytes::from(body.unwrap_or_default()))
            .map_err(|error| error.to_string())?;
        crate::support::headers::strip_hop_by_hop(request.headers_mut());
        Ok(request)
    }
}

#[derive(Clone, Copy)]
struct LineNumber(usize);

pub fn line_of(request: &Request<Bytes>) -> usize {
    request.extensions().get::<LineNumber>().map_or(0, |line| line.0)
}

/// No error quotes its line, which may hold a credential.
pub fn read(path: &Path) -> Result<Vec<Request<Bytes>>, String> {
    let text = crate::support::text::read(path)?;
    let requests = (1..).zip(text.lines()).filter_map(|(number, line)| {
        let numbered = |mut request: Request<Bytes>| {
            request.extensions_mut().insert(LineNumber(number));
            request
        };
        parse(line.trim())
            .map(|request| request.map(numbered))
            .map_err(|cause| format!("{}:{number}: {cause}", path.display()))
            .transpose()
    });
    requests.collect()
}

fn parse(line: &str) -> Result<Option<Request<Bytes>>, String> {
    if let Some(format) =
        line.strip_prefix(PRELOAD_HEADING).and_then(|rest| rest.parse::<u32>().ok())
        && format > PRELOAD_FORMAT
    {
        return Err(format!("format {format} needs a newer rafaga"));
    }
    let described = match line.chars().next() {
        None | Some('#') => return Ok(None),
        Some('{') => serde_json::from_str(line).map_err(|error| {
            format!(
                "not a JSON object with method, target, headers and body (column {})",
                error.column()
            )
        })?,
        Some(_) => Described { target: line.to_owned(), ..Described::default() },
    };
    described.into_request().map(Some)
}

/// Names the lines that would not be preloaded, if there are any.
pub fn warning(list: &[Request<Bytes>], planner: &Planner) -> Option<String> {
    let mut skipped = list.iter().filter(|request| planner.search(request).is_none());
    let (first, others) = (line_of(skipped.next()?), skipped.count());
    let lines = match others {
        0 => "is not a cacheable search".to_owned(),
        _ => format!("and {others} more are not cacheable searches"),
    };
    Some(format!("static.preload: line {first} {lines}; `rafaga explain` says why"))
}
