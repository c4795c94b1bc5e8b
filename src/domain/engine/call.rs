//! A request as an engine reads it.

use std::borrow::Cow;

use http::Method;
use percent_encoding::percent_decode_str;
use smallvec::SmallVec;

use super::Head;
use super::key::headers::{Headers, Named};
use crate::domain::query::json::{self, Json};
use crate::domain::query::{Param, Params};

pub struct Call<'a> {
    pub method: &'a Method,
    pub path: &'a str,
    pub params: Params<'a>,
    pub headers: Headers<'a>,
    /// The decoded body of a search, once it has been read.
    pub bytes: &'a [u8],
}

impl<'a> From<Head<'a>> for Call<'a> {
    fn from(Head { method, uri, headers }: Head<'a>) -> Self {
        let params = Params::parse(uri.query().unwrap_or_default());
        Self { method, path: uri.path(), params, headers: headers.into(), bytes: &[] }
    }
}

impl<'a> Call<'a> {
    /// The path's segments, still percent-encoded.
    pub fn segments(&self) -> SmallVec<[&'a str; 8]> {
        self.path.split('/').filter(|segment| !segment.is_empty()).collect()
    }

    pub fn is_get(&self) -> bool {
        matches!(*self.method, Method::GET | Method::HEAD)
    }

    pub fn may_search(&self) -> bool {
        self.is_get() || self.method == Method::POST
    }

    pub fn is_safe(&self) -> bool {
        self.method.is_safe() || self.method == "QUERY"
    }

    pub fn declared_format(&self, body: &[u8]) -> Format {
        let declared =
            self.headers.all(Named::ContentType).next().and_then(|value| value.to_str().ok());
        let media = declared.unwrap_or_default().split(';').next().unwrap_or_default().trim();
        match media.to_ascii_lowercase().as_str() {
            // What `curl -d` sends, whatever the data.
            "application/x-www-form-urlencoded" if looks_like_json(body) => Format::Json,
            "application/x-www-form-urlencoded" => Format::Form,
            media if media.ends_with("ndjson") || media.ends_with("jsonl") => Format::Lines,
            media if media.ends_with("json") => Format::Json,
            _ => Format::Raw,
        }
    }
}

pub fn looks_like_json(body: &[u8]) -> bool {
    matches!(body.trim_ascii_start(), [b'{' | b'[' | b'/', ..])
}

/// The members of a JSON object that stands for parameters, with each item of an array as a repeat.
pub fn as_params<'s>(object: &'s Json) -> impl Iterator<Item = (&'s str, Cow<'s, str>)> {
    object.members().iter().flat_map(|(name, value)| {
        value.items().iter().chain([value]).filter_map(|value| match value {
            Json::Atom(atom) => Some((&**name, Cow::from(*atom))),
            other => Some((&**name, other.text()?.into())),
        })
    })
}

/// The comma-separated names in one segment of a path.
pub fn names_in(segment: &str) -> Vec<String> {
    percent_decode_str(segment).decode_utf8_lossy().split(',').map(str::to_owned).collect()
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Format {
    Json,
    /// NDJSON.
    Lines,
    Form,
    Raw,
}

pub enum Body<'a> {
    /// Empty, of another format, or unparsable: keyed on its bytes, for the backend to judge.
    Raw(&'a [u8]),
    Form(Params<'a>),
    /// One value, or one for each line. An empty line is an empty atom.
    Json(Vec<Json<'a>>),
}

impl<'a> Body<'a> {
    pub fn parse(bytes: &'a [u8], format: Format, depth: usize) -> Self {
        let line = |line: &'a str| match line {
            "" => Some(Json::Atom("")),
            line => json::parse(line, depth),
        };
        let parsed = str::from_utf8(bytes).ok().and_then(|text| match format {
            Format::Json => Some(Self::Json(vec![json::parse(text, depth)?])),
            Format::Lines => text.split('\n').map(line).collect::<Option<_>>().map(Self::Json),
            Format::Form => Some(Self::Form(Params::parse(text))),
            Format::Raw => None,
        });
        parsed.unwrap_or(Self::Raw(bytes))
    }

    pub fn values(&self) -> &[Json<'a>] {
        if let Self::Json(values) = self { values } else { &[] }
    }

    /// A member of a body that is one JSON object.
    pub fn get(&self, name: &str) -> Option<&Json<'a>> {
        self.values().first()?.get(name)
    }

    /// The decoded parameters of the target, then those of a form.
    pub fn with_params<'s>(
        &'s self,
        call: &'s Call<'s>,
    ) -> impl Iterator<Item = (&'s str, Cow<'s, str>)> {
        let form = if let Self::Form(form) = self { Some(form) } else { None };
        let decoded = |param: &'s Param<'s>| (&*param.name, param.text().unwrap_or_default());
        call.params.iter().map(decoded).chain(form.into_iter().flat_map(|f| f.iter()).map(decoded))
    }
}
