//! The index of its Raft log, which every write is an entry of, even one that it then refuses.

use serde_json::Value;

use super::Typesense;
use crate::domain::engine::Head;
use crate::domain::engine::counter::{Counter, Reading};

/// An import is logged in pieces of at least this size.
const TYPESENSE_PIECE: usize = 196_605;

impl Counter for Typesense {
    fn needs(&self) -> &'static str {
        "a key that allows status:list"
    }

    fn targets(&self, _by_index: bool) -> &'static [&'static str] {
        &["/status"]
    }

    fn read(&self, answers: &[Value]) -> Option<Reading> {
        // While it starts, it answers with zeros.
        let status = answers.first().filter(|status| status["state"] != "NOT_READY")?;
        let is_busy = status["queued_writes"].as_u64()? > 0;
        Some(Reading {
            count: Some(status["committed_index"].as_u64()?),
            is_busy,
            ..Reading::default()
        })
    }

    /// It logs a request once it has found its route and accepted its key.
    fn logs(&self, request: Head) -> bool {
        let segments: Vec<_> = request.uri.path().split('/').skip(1).collect();
        matches!(
            (request.method.as_str(), &segments[..]),
            (
                "POST",
                ["collections" | "keys" | "config"] | ["collections", _, "documents", "import"]
            ) | ("POST" | "DELETE", ["collections", _, "documents"])
                | ("PATCH" | "DELETE", ["collections", _] | ["collections", _, "documents", _])
                | (
                    "PUT" | "DELETE",
                    ["aliases" | "presets", _] | ["collections", _, "synonyms" | "overrides", _]
                )
                | ("DELETE", ["keys", _])
        )
    }

    fn counted(&self, request: Option<&[u8]>, _answer: &[u8]) -> Option<u32> {
        (request?.len() < TYPESENSE_PIECE).then_some(1)
    }
}
