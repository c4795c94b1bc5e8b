//! Asking one server whether it has changed.

use bytes::Bytes;
use http::header::{ETAG, LAST_MODIFIED};
use http::{HeaderValue, Response};
use serde_json::Value;

use crate::domain::engine::{ALL, Reading};
use crate::domain::query::Key;
use crate::serving::writes::probe::{Asker, Probe, Question};

pub struct Poller<'a> {
    pub probe: &'a Probe,
    pub operator: &'a Asker,
    pub server: usize,
}

impl Poller<'_> {
    pub async fn read_page(&self, target: &str) -> Result<Reading, String> {
        let page = self.get(target, &[200], "a key that may read it").await?;
        let validator = page.headers().get(ETAG).or(page.headers().get(LAST_MODIFIED));
        let version = Key::of(&[validator.map_or(page.body(), HeaderValue::as_bytes)]).short();
        Ok(Reading { versions: [(ALL.into(), version)].into(), ..Reading::default() })
    }

    /// `layout` keeps the answer that is asked for only when the engine's version moves.
    pub async fn read_counter(&self, layout: &mut (Value, Value)) -> Result<Reading, String> {
        let planner = self.operator.backend.planner();
        let counter = planner.writes().counter().ok_or("this backend has no change counter")?;
        let json = |answer: Response<Bytes>| {
            serde_json::from_slice::<Value>(answer.body()).unwrap_or_default()
        };
        let mut answers = Vec::new();
        for target in counter.targets(planner.settings().indexes_are_independent()) {
            answers.push(json(self.get(target, &[200], counter.needs()).await?));
        }
        if let Some((target, last)) = counter.layout_target().zip(answers.last()) {
            if layout.0 != *last {
                // An engine that has no such report is judged by its version alone.
                *layout = (
                    last.clone(),
                    json(self.get(target, &[200, 400, 404], counter.needs()).await?),
                );
            }
            answers.push(layout.1.take());
        }
        let reading = counter.read(&answers);
        layout.1 = answers.pop().filter(|_| counter.layout_target().is_some()).unwrap_or_default();
        reading.ok_or_else(|| {
            format!(
                "the answer has no counter for all of the engine; the watch needs {}",
                counter.needs()
            )
        })
    }

    /// `needs` is what a refusal calls for.
    async fn get(
        &self,
        target: &str,
        expected: &[u16],
        needs: &str,
    ) -> Result<Response<Bytes>, String> {
        let path = target.split('?').next().unwrap_or_default();
        let answer = self.probe.ask(self.operator, Question::Poll(target, self.server)).await;
        let answer = answer.map_err(|cause| format!("GET {path}: {cause}"))?;
        match answer.status().as_u16() {
            status if expected.contains(&status) => Ok(answer),
            status @ (401 | 403) => {
                Err(format!("GET {path} was answered {status}; set watch.headers to {needs}"))
            }
            status => Err(format!("GET {path} was answered {status}")),
        }
    }
}
