//! What a client asked for, kept to compare with the URLs in the answer.

use http::header::{CONTENT_TYPE, HOST, ORIGIN, SET_COOKIE};
use http::uri::Authority;
use http::{HeaderMap, HeaderValue, Method, Request, Response, Uri};

use super::FORWARDED_PROTO;

pub struct Asked {
    pub host: Option<HeaderValue>,
    /// As the backend is told.
    pub is_tls: bool,
    /// The `Origin` of a form that is posted.
    pub form_origin: Option<HeaderValue>,
    /// The target of a GET or a HEAD.
    read: Option<Uri>,
}

impl Asked {
    /// `own` are those of `upstream.headers`.
    pub fn of<B>(request: &Request<B>, own: &HeaderMap) -> Self {
        let (method, headers) = (request.method(), request.headers());
        let is_form = |media: &HeaderValue| {
            let forms = ["application/x-www-form-urlencoded", "multipart/form-data"];
            forms.iter().any(|form| media.as_bytes().starts_with(form.as_bytes()))
        };
        let posts_form = method == Method::POST && headers.get(CONTENT_TYPE).is_some_and(is_form);
        let scheme = own.get(FORWARDED_PROTO).or(headers.get(FORWARDED_PROTO));
        Self {
            host: headers.get(HOST).cloned(),
            is_tls: scheme.is_some_and(|scheme| scheme.as_bytes().starts_with(b"https")),
            form_origin: posts_form.then(|| headers.get(ORIGIN).cloned()).flatten(),
            read: matches!(*method, Method::GET | Method::HEAD).then(|| request.uri().clone()),
        }
    }

    /// Whether the URL is on the host that the client named, by the scheme that it used.
    pub fn is_at(&self, url: &Url) -> bool {
        self.host.as_ref().is_some_and(|host| url.is_on(host.as_bytes(), self.is_tls))
    }

    /// Whether a client that this answer sends to `target` would only get the same again.
    pub fn would_loop<B>(&self, answer: &Response<B>, target: &[u8]) -> bool {
        let own = self.read.as_ref().and_then(Uri::path_and_query);
        answer.status().is_redirection()
            && !answer.headers().contains_key(SET_COOKIE)
            && own.is_some_and(|asked_for| {
                asked_for.as_str().as_bytes() == target || (asked_for == "/" && target.is_empty())
            })
    }
}

/// A URL that names a host, cut up but otherwise as it was written.
pub struct Url<'a> {
    /// `None` if it starts with `//`.
    is_tls: Option<bool>,
    authority: &'a [u8],
    /// The path, the query and the fragment.
    pub rest: &'a [u8],
}

impl<'a> Url<'a> {
    pub fn parse(url: &'a [u8]) -> Option<Self> {
        let starts = [("http://", Some(false)), ("https://", Some(true)), ("//", None)];
        let (after, is_tls) = starts.into_iter().find_map(|(start, is_tls)| {
            let (own, after) = url.split_at_checked(start.len())?;
            own.eq_ignore_ascii_case(start.as_bytes()).then_some((after, is_tls))
        })?;
        let end = after.iter().position(|byte| b"/?#".contains(byte)).unwrap_or(after.len());
        let (authority, rest) = after.split_at(end);
        Some(Self { is_tls, authority, rest })
    }

    /// Whether it has the host of `authority`, whatever the ports.
    pub fn shares_host(&self, authority: &str) -> bool {
        let (own, other) = (Authority::try_from(self.authority), Authority::try_from(authority));
        own.is_ok_and(|parsed| {
            other.is_ok_and(|other| parsed.host().eq_ignore_ascii_case(other.host()))
        })
    }

    pub fn is_on(&self, authority: &[u8], is_tls: bool) -> bool {
        let usual_port: &[u8] = if is_tls { b":443" } else { b":80" };
        let [own, other] =
            [self.authority, authority].map(|name| name.strip_suffix(usual_port).unwrap_or(name));
        self.is_tls.is_none_or(|known| known == is_tls) && own.eq_ignore_ascii_case(other)
    }
}
