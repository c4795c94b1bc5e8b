//! Telling the operator, once, that the backend needs the client's `Host`.

use std::sync::atomic::{AtomicBool, Ordering::Relaxed};

use http::header::LOCATION;
use http::{HeaderValue, Response, StatusCode};

use super::asked::{Asked, Url};

#[derive(Default)]
pub struct HostHint {
    is_given: AtomicBool,
}

impl HostHint {
    /// For an answer to a request whose `Host` was replaced.
    pub fn consider<B>(&self, asked: &Asked, answer: &Response<B>) {
        if let Some(symptom) = symptom(asked, answer)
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

fn on_proxy<'a>(asked: &Asked, url: &'a HeaderValue) -> Option<Url<'a>> {
    Url::parse(url.as_bytes()).filter(|url| asked.is_at(url))
}
