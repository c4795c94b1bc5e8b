//! The number of finished tasks. The newest task's id would hide one that ends out of turn, and
//! `lastUpdate` misses swaps and dropped indexes.

use serde_json::Value;

use super::Meilisearch;
use crate::domain::engine::counter::{Counter, Reading, hash};

impl Counter for Meilisearch {
    fn needs(&self) -> &'static str {
        "a key that allows tasks.get, and indexes.get with writes.scope = \"index\""
    }

    fn targets(&self, by_index: bool) -> &'static [&'static str] {
        const TARGETS: [&str; 2] =
            ["/tasks?statuses=succeeded,failed,canceled&limit=1", "/indexes?limit=1000"];
        if by_index { &TARGETS } else { &TARGETS[..1] }
    }

    fn read(&self, answers: &[Value]) -> Option<Reading> {
        let count = Some(answers.first()?["total"].as_u64()?);
        let listing = answers.get(1).and_then(|page| {
            page["results"].as_array().filter(|listed| page["total"] == listed.len())
        });
        let index =
            |index: &Value| Some((index["uid"].as_str()?.to_owned(), hash([index.to_string()])));
        let indexes = listing.into_iter().flatten().map(index).collect::<Option<_>>()?;
        Some(Reading { count, indexes, ..Reading::default() })
    }

    /// Another server's tasks are not counted here.
    fn covers(&self, target: &str, body: &[u8]) -> bool {
        let has = |word: &str| memchr::memmem::find(body, word.as_bytes()).is_some();
        !has("\"remote\"") && !has("useNetwork") && !target.contains("useNetwork")
    }

    fn counted(&self, _request: Option<&[u8]>, answer: &[u8]) -> Option<u32> {
        serde_json::from_slice::<Value>(answer).ok()?.get("taskUid").map(|_| 1)
    }
}
