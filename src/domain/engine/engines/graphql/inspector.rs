//! Finds the GraphQL operations in a request that would be cached, under any engine.
//!
//! Where GraphQL is expected, what can't be read is taken for a mutation. Elsewhere a search is
//! taken for one only if it looks like one.

use std::borrow::Cow;
use std::sync::Arc;

use ring::digest::{SHA256, digest};

use super::document::{Document, Effect};

use crate::domain::engine::call::{Body, Call, Format, looks_like_json};
use crate::domain::query::is_secret_name;
use crate::domain::query::json::{self, Json};
use crate::support::reason::Reason;
use crate::support::recent::{Recent, recent};

const DEEPEST: usize = 128;
const PERSISTED_KEPT: u64 = 10_000;
/// Bounds the memory of one that is kept.
const MOST_OPERATIONS: usize = 32;
/// The members by which clients name a persisted operation, beside Apollo's `extensions`.
const IDS: [&str; 4] = ["documentId", "doc_id", "queryId", "operationId"];

/// How likely a request is to be GraphQL, by its backend and its path.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub enum Likelihood {
    Unlikely,
    Possible,
    Expected,
}

pub struct Inspector {
    /// By the SHA-256 of their text, in hexadecimal.
    persisted: Recent<String, Arc<Document>>,
}

/// What a request says of one operation. Servers differ on which counts if it says a thing twice.
#[derive(Clone, Default)]
struct Operation<'a> {
    texts: Vec<Cow<'a, str>>,
    names: Vec<Cow<'a, str>>,
    hashes: Vec<String>,
    has_id: bool,
    has_variables: bool,
    /// Its variables are JSON in a string, from which we can't pick a credential out.
    hides_secret: bool,
}

impl<'a> Operation<'a> {
    fn add_param(&mut self, name: &str, value: Cow<'a, str>) {
        match name {
            "query" => self.texts.push(value),
            "operationName" => self.names.push(value),
            "variables" => {
                let names_secret =
                    |variables: Json| variables.any_member(&mut |name, _| is_secret_name(name));
                self.hides_secret |=
                    !value.is_empty() && json::parse(&value, 32).is_none_or(names_secret);
                self.has_variables = true;
            }
            "extensions" => {
                json::parse(&value, 8).iter().for_each(|extensions| self.add_extensions(extensions))
            }
            _ => self.has_id |= IDS.contains(&name),
        }
    }

    fn says_anything(&self) -> bool {
        !self.texts.is_empty() || !self.names.is_empty() || !self.hashes.is_empty()
    }

    fn add_extensions(&mut self, extensions: &Json) {
        let Some(persisted) = extensions.get("persistedQuery") else { return };
        match persisted.get("sha256Hash").and_then(Json::text) {
            Some(hash) => self.hashes.push(hash.to_owned()),
            None => self.has_id = true,
        }
    }

    fn add_object(&mut self, object: &'a Json) {
        for (name, value) in object.members() {
            match (&**name, value.text()) {
                (_, Some(text)) => self.add_param(name, text.into()),
                ("extensions", None) => self.add_extensions(value),
                (name, None) => self.has_id |= IDS.contains(&name) && value.is_set(),
            }
        }
        self.has_variables |= object.get("variables").is_some();
        // Relay's name for it is too common to go by alone.
        self.has_id |= object.get("id").is_some() && self.has_variables && self.texts.is_empty();
    }
}

/// Whether the target of a GET names an operation.
pub fn has_operation(call: &Call) -> bool {
    ["query", "extensions"].iter().chain(&IDS).any(|name| call.params.has(name))
}

/// Whether a site's request is GraphQL by its path.
pub fn is_named(call: &Call) -> bool {
    (call.path.contains("graphql") || call.path.ends_with("/gql"))
        && (!call.is_get() || has_operation(call))
}

impl Default for Inspector {
    fn default() -> Self {
        Self { persisted: recent(PERSISTED_KEPT) }
    }
}

impl Inspector {
    /// [`Reason::Write`] for a mutation, and another error for any other that is no plain query.
    pub fn inspect(&self, call: &Call, body: &Body, likelihood: Likelihood) -> Result<(), Reason> {
        if matches!(body, Body::Raw([])) && call.is_get() && !has_operation(call) {
            return Ok(());
        }
        let is_expected = likelihood == Likelihood::Expected;
        let unexpected = likelihood.min(Likelihood::Possible);
        let mut common = Operation::default();
        body.with_params(call).for_each(|(name, value)| common.add_param(name, value));
        // A server may read it as JSON whatever its declared type.
        let undeclared = match body {
            Body::Raw(bytes) if likelihood != Likelihood::Unlikely && looks_like_json(bytes) => {
                Some(Body::parse(bytes, Format::Json, DEEPEST))
            }
            _ => None,
        };
        let body = undeclared.as_ref().unwrap_or(body);
        let objects = body.values().iter().flat_map(|value| {
            if let Json::Array(items) = value { &items[..] } else { std::slice::from_ref(value) }
        });
        let with_object = |object| {
            let mut operation = common.clone();
            operation.add_object(object);
            operation
        };
        let effects: Option<Vec<_>> = match body {
            // What the target says would be parsed again for each item, and no client sends both.
            Body::Json(_) if objects.clone().nth(1).is_some() && common.says_anything() => {
                let own = objects.map(|object| {
                    let mut operation = Operation::default();
                    operation.add_object(object);
                    self.effect(&operation, unexpected)
                });
                let all: Option<Vec<_>> = own.chain([self.effect(&common, unexpected)]).collect();
                all.filter(|_| !is_expected)
            }
            Body::Json(_) => {
                objects.map(|object| self.effect(&with_object(object), likelihood)).collect()
            }
            Body::Raw(bytes @ [_, ..]) => {
                let mut operation = common.clone();
                operation.texts.push(String::from_utf8_lossy(bytes));
                // It may be JSON that we won't read, such as one with a repeated member.
                let is_json = looks_like_json(bytes)
                    && serde_json::from_slice::<serde::de::IgnoredAny>(bytes).is_ok();
                self.effect(&operation, likelihood)
                    .filter(|_| !(is_expected && is_json))
                    .map(|effect| vec![effect])
            }
            _ => self.effect(&common, likelihood).map(|effect| vec![effect]),
        };
        match effects.map(|effects| effects.into_iter().max()) {
            Some(Some(Effect::Query) | None) => Ok(()),
            Some(Some(Effect::HoldsSecret)) => Err(Reason::RequestBody),
            Some(Some(Effect::Stream)) => Err(Reason::Stream),
            // The protocol allows no mutation by GET, so one that we can't read changes nothing.
            None if call.is_get() => Err(Reason::UnknownOperation),
            Some(Some(Effect::Mutation)) | None => Err(Reason::Write),
        }
    }

    /// `None` if it may be anything.
    fn effect(&self, operation: &Operation, likelihood: Likelihood) -> Option<Effect> {
        let is_expected = likelihood == Likelihood::Expected;
        let Operation { texts, names, hashes, has_id, has_variables, hides_secret } = operation;
        let name = if let [name] = &names[..] { Some(&**name) } else { None };
        let may_be_graphql = likelihood != Likelihood::Unlikely;
        let is_persisted =
            !hashes.is_empty() || (*has_id && (is_expected || *has_variables || !names.is_empty()));
        if (is_persisted && *has_id && may_be_graphql)
            || (is_expected && texts.is_empty() && !is_persisted)
        {
            return None;
        }
        let has_document = texts.iter().any(|text| text.contains('{'));
        let mut worst = if *hides_secret && (is_expected || has_document) {
            Effect::HoldsSecret
        } else {
            Effect::Query
        };
        for text in texts {
            let is_suspect = text.contains('{')
                && ["mutation", "subscription"].iter().any(|word| text.contains(word));
            let may_hold_secret = may_be_graphql && text.contains('{') && text.contains('"');
            if !is_expected && !is_suspect && !may_hold_secret && hashes.is_empty() {
                continue;
            }
            let Some(document) = Document::parse(text) else {
                if is_expected || (is_suspect && may_be_graphql) { return None } else { continue }
            };
            worst = worst.max(document.effect(name));
            if !hashes.is_empty() && document.operations() <= MOST_OPERATIONS {
                let hash = digest(&SHA256, text.as_bytes());
                let hash = hash.as_ref().iter().map(|byte| format!("{byte:02x}")).collect();
                self.persisted.insert(hash, Arc::new(document));
            }
        }
        for hash in hashes.iter().filter(|_| may_be_graphql) {
            worst = worst.max(self.persisted.get(hash)?.effect(name));
        }
        Some(worst)
    }
}
