//! Telling the operator, once, that the backend needs the client's `Host`.

use std::sync::atomic::{AtomicBool, Ordering::Relaxed};

use http::header::{LINK, LOCATION};
use http::{HeaderValue, Response, StatusCode};

use super::asked::{Asked, Url};
use crate::adapters::upstream::Address;

#[derive(Default)]
pub struct HostHint {
    is_given: AtomicBool,
}

impl HostHint {
    pub fn is_given(&self) -> bool {
        self.is_given.load(Relaxed)
    }

    /// For an answer to a request whose `Host` was replaced.
    pub fn consider<B>(&self, asked: &Asked, answer: &Response<B>, servers: &[Address]) {
        if let Some(symptom) = symptom(asked, answer).or_else(|| astray(asked, answer, servers))
            && !self.is_given.swap(true, Relaxed)
        {
            tracing::warn!(
                "the backend {symptom}, so it seems to need the client's Host; start with --engine website"
            );
        }
    }
}

fn symptom<B>(asked: &Asked, answer: &Response<B>) -> Option<&'static str> {
    if answer.status() == StatusCode::FORBIDDEN {
        on_proxy(asked, asked.form_origin.as_ref()?)?;
        Some("refused a form from the proxy's own address")
    } else if answer.status().is_redirection() {
        let url = on_proxy(asked, answer.headers().get(LOCATION)?)?;
        asked.would_loop(answer, url.rest).then_some("redirected a request to its own URL")
    } else {
        None
    }
}

/// A URL that the backend built from the `Host` that it got, and that no rewriting brings back.
fn astray<B>(asked: &Asked, answer: &Response<B>, servers: &[Address]) -> Option<&'static str> {
    let url_in = |name| {
        let value = answer.headers().get(name)?.as_bytes();
        let url = value.split(|byte| b"<>;".contains(byte)).find(|part| !part.is_empty())?;
        Url::parse(url).filter(|url| !asked.is_at(url))
    };
    let is_backend = |url: &Url| {
        servers.iter().any(|server| url.is_on(server.authority().as_bytes(), server.is_tls()))
    };
    let is_beside = |url: &Url| servers.iter().any(|server| url.shares_host(server.authority()));
    if url_in(LINK).is_some_and(|url| is_backend(&url)) {
        Some("links to its own address")
    } else {
        let url = url_in(LOCATION)?;
        (is_beside(&url) && !is_backend(&url)).then_some("redirected to another port of its host")
    }
}

fn on_proxy<'a>(asked: &Asked, url: &'a HeaderValue) -> Option<Url<'a>> {
    Url::parse(url.as_bytes()).filter(|url| asked.is_at(url))
}
