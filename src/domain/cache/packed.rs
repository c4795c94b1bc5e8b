//! Headers and requests packed into one allocation each; a `HeaderMap` would weigh five times more.

use bytes::{BufMut, Bytes};
use http::{HeaderMap, HeaderName, HeaderValue, Method, Uri};

/// Eight times what an answer may bring, since each 304 can add to them; and a third of what would
/// overflow a `HeaderMap`.
const MOST_HEADERS: usize = 8192;

/// Each header as its name, a colon, its value and a line feed, which no name or value can hold.
#[derive(Clone, Debug, Default, PartialEq, Eq, serde::Serialize, serde::Deserialize)]
pub struct PackedHeaders(Box<[u8]>);

impl PackedHeaders {
    pub fn new<'a>(headers: impl IntoIterator<Item = (&'a HeaderName, &'a HeaderValue)>) -> Self {
        let mut packed = Vec::with_capacity(256);
        put_headers(&mut packed, headers);
        Self(packed.as_slice().into())
    }

    pub fn size(&self) -> usize {
        self.0.len()
    }

    pub fn values<'a>(&'a self, name: &'a str) -> impl Iterator<Item = &'a [u8]> {
        lines(&self.0).filter(move |line| line.0 == name.as_bytes()).map(|(_, value)| value)
    }

    pub fn unpack(&self) -> HeaderMap {
        let mut headers = HeaderMap::with_capacity(12);
        self.append_to(&mut headers);
        headers
    }

    pub fn append_to(&self, headers: &mut HeaderMap) {
        append_headers(&crate::support::scratch::join(&[&self.0]), headers);
    }
}

/// What a refresh sends. It holds credentials, so it can be neither printed nor serialized.
#[derive(Clone)]
pub struct PackedRequest {
    /// The method, a space, the target and a line feed; the headers; the body.
    bytes: Box<[u8]>,
    body_at: u32,
}

impl PackedRequest {
    pub fn new<'a>(
        method: &Method,
        target: &str,
        headers: impl IntoIterator<Item = (&'a HeaderName, &'a HeaderValue)>,
        body: &[u8],
    ) -> Self {
        let mut bytes = format!("{method} {target}\n").into_bytes();
        put_headers(&mut bytes, headers);
        let body_at = bytes.len() as u32;
        bytes.put(body);
        Self { bytes: bytes.as_slice().into(), body_at }
    }

    pub fn size(&self) -> usize {
        self.bytes.len()
    }

    pub fn unpack(&self) -> Option<http::Request<Bytes>> {
        let mut head = Bytes::copy_from_slice(&self.bytes);
        let mut request = http::Request::new(head.split_off(self.body_at as usize));
        let first_line = head.split_to(head.iter().position(|&byte| byte == b'\n')?);
        let (method, target) = str::from_utf8(&first_line).ok()?.split_once(' ')?;
        *request.method_mut() = method.parse().ok()?;
        *request.uri_mut() = target.parse::<Uri>().ok()?;
        append_headers(&head, request.headers_mut());
        Some(request)
    }
}

fn put_headers<'a>(
    to: &mut Vec<u8>,
    headers: impl IntoIterator<Item = (&'a HeaderName, &'a HeaderValue)>,
) {
    for (name, value) in headers {
        for part in [name.as_ref(), &b":"[..], value.as_bytes(), b"\n"] {
            to.put(part);
        }
    }
}

fn lines(packed: &[u8]) -> impl Iterator<Item = (&[u8], &[u8])> {
    let mut rest = packed;
    std::iter::from_fn(move || {
        loop {
            let (line, after) = rest.split_at(memchr::memchr(b'\n', rest)?);
            rest = &after[1..];
            if let Some(colon) = line.iter().position(|&byte| byte == b':') {
                return Some((&line[..colon], &line[colon + 1..]));
            }
        }
    })
}

/// Bytes from a snapshot or the fleet may be anything: a header that is not valid is left out.
fn append_headers(packed: &Bytes, to: &mut HeaderMap) {
    for (name, value) in lines(packed).take(MOST_HEADERS) {
        let value = HeaderValue::from_maybe_shared(packed.slice_ref(value));
        if let (Ok(name), Ok(value)) = (HeaderName::from_lowercase(name), value) {
            let _ = to.try_append(name, value);
        }
    }
}
