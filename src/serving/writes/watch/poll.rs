//! Asking one server whether it has changed.

use bytes::Bytes;
use http::header::{ACCEPT_ENCODING, CACHE_CONTROL, ETAG, LAST_MODIFIED};
use http::{HeaderMap, HeaderValue, Request};

use super::settings::WatchSettings;
use crate::adapters::forward::{Backend, Forwarder};
use crate::adapters::upstream::{Body, Held};
use crate::domain::engine::Reading;
use crate::domain::query::Key;
use crate::support::headers::IDENTITY;

pub struct Asker<'a> {
    pub settings: &'a WatchSettings,
    pub forwarder: &'a Forwarder,
    pub backend: &'a Backend,
    pub server: usize,
}

impl Asker<'_> {
    /// No error holds a header or a query string, which may be credentials.
    pub async fn read(&self) -> Result<Reading, String> {
        if let Some(target) = &self.settings.target {
            let (headers, body) = self.get(target, None).await?;
            let validator = headers.get(ETAG).or(headers.get(LAST_MODIFIED));
            let version = Key::of(&[validator.map_or(&body, HeaderValue::as_bytes)]).short();
            return Ok(Reading { version, ..Reading::default() });
        }
        let planner = self.backend.planner();
        let counter = planner.writes().counter().ok_or("this backend has no change counter")?;
        let mut answers = Vec::new();
        for target in counter.targets(planner.settings().indexes_are_independent()) {
            let (_, body) = self.get(target, Some(counter.needs())).await?;
            answers.push(serde_json::from_slice(&body).unwrap_or_default());
        }
        counter.read(&answers).ok_or_else(|| {
            format!(
                "the answer has no counter for all of the engine; the watch needs {}",
                counter.needs()
            )
        })
    }

    /// `needs` is what a refusal calls for.
    async fn get(&self, target: &str, needs: Option<&str>) -> Result<(HeaderMap, Bytes), String> {
        let path = target.split('?').next().unwrap_or_default();
        let failed = |cause: &dyn std::fmt::Display| format!("GET {path}: {cause}");
        let mut request =
            Request::get(target).body(Body::empty()).map_err(|error| failed(&error))?;
        *request.headers_mut() = self.settings.header_map().unwrap_or_default();
        request.headers_mut().insert(ACCEPT_ENCODING, IDENTITY);
        request.headers_mut().insert(CACHE_CONTROL, HeaderValue::from_static("no-cache"));
        let answer = self.backend.upstream().send_to(self.server, request).await;
        let (head, body) = answer.map_err(|error| failed(&error))?.into_parts();
        if head.status != 200 {
            let needs = needs.filter(|_| matches!(head.status.as_u16(), 401 | 403));
            let mend =
                needs.map(|needs| format!("; set watch.headers to {needs}")).unwrap_or_default();
            return Err(format!("GET {path} was answered {}{mend}", head.status.as_u16()));
        }
        match self.forwarder.read(self.backend, body, self.backend.limits().answer).await {
            Ok(Held::Whole(body, _)) => Ok((head.headers, body)),
            Ok(Held::Streaming(_, reason)) => Err(failed(&reason.meaning())),
            Err(error) => Err(failed(&error)),
        }
    }
}
