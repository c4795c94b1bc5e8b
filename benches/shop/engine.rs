//! What the benchmark needs to know of an engine: how to spell requests, and how to read answers.

use std::collections::BTreeMap;

use clap::ValueEnum;
use http::Method;
use serde_json::Value;

use crate::meilisearch::Meilisearch;
use crate::searches::Search;
use crate::stock::{Action, Document, Write};
use crate::typesense::Typesense;

#[derive(Clone, Copy, PartialEq, ValueEnum)]
pub enum EngineName {
    Typesense,
    Meilisearch,
}

impl EngineName {
    pub fn engine(self) -> &'static dyn Engine {
        match self {
            Self::Typesense => &Typesense,
            Self::Meilisearch => &Meilisearch,
        }
    }
}

pub trait Engine: Sync {
    /// The name and value of the header that carries `key`.
    fn credential(&self, key: &str) -> (&'static str, String);
    fn drop_index(&self) -> Request;
    fn create_index(&self) -> Vec<Request>;
    fn search(&self, search: &Search) -> Request;
    fn results(&self, answer: &[u8]) -> serde_json::Result<Results>;
    fn write(&self, write: &Write) -> Request;
    /// All of `writes` have this `action`.
    fn batch(&self, action: Action, writes: &[&Write]) -> Request;
    /// Reads the answer to a write, or to a question about its task.
    fn progress(&self, answer: &[u8]) -> Progress;
}

pub enum Progress {
    Done,
    Failed,
    /// Ask this to learn more.
    Pending(Request),
}

pub struct Request {
    pub method: Method,
    pub target: String,
    /// Its media type and text.
    pub body: Option<(&'static str, String)>,
}

impl Request {
    pub fn new(method: Method, target: impl Into<String>) -> Self {
        Self { method, target: target.into(), body: None }
    }

    pub fn json(self, body: &Value) -> Self {
        Self { body: Some(("application/json", body.to_string())), ..self }
    }
}

/// The parts of an answer that are compared.
#[derive(PartialEq)]
pub struct Results {
    pub page: Vec<Document>,
    pub found: u64,
    pub sections: BTreeMap<String, u64>,
}
