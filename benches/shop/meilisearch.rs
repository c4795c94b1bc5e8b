//! The shop in Meilisearch's words.

use std::collections::BTreeMap;

use http::Method;
use serde::Deserialize;
use serde_json::{Value, json};

use crate::engine::{Engine, Progress, Request, Results};
use crate::searches::{PER_PAGE, Search, Subject};
use crate::stock::{Action, Document, Write};

const INDEX: &str = "/indexes/rafaga_shop";

pub struct Meilisearch;

impl Engine for Meilisearch {
    fn credential(&self, key: &str) -> (&'static str, String) {
        ("authorization", format!("Bearer {key}"))
    }

    fn drop_index(&self) -> Request {
        Request::new(Method::DELETE, INDEX)
    }

    fn create_index(&self) -> Vec<Request> {
        let index = json!({ "uid": "rafaga_shop", "primaryKey": "id" });
        let settings = json!({
            "searchableAttributes": ["title"],
            "filterableAttributes": ["section", "price"],
            "sortableAttributes": ["price"],
            // With `sort` first, a sort by price orders the whole answer, as it does in Typesense.
            "rankingRules": ["sort", "words", "typo", "proximity", "attribute", "exactness", "rank:desc"],
        });
        vec![
            Request::new(Method::POST, "/indexes").json(&index),
            Request::new(Method::PATCH, format!("{INDEX}/settings")).json(&settings),
        ]
    }

    fn search(&self, search: &Search) -> Request {
        let (text, section) = match &search.subject {
            Subject::Words(words) => (words.as_str(), None),
            Subject::Section(section) => ("", Some(format!("section = {section:?}"))),
        };
        // With `page` in place of `offset`, the answer would have no estimatedTotalHits.
        let offset = (search.page - 1) * PER_PAGE;
        let mut body =
            json!({ "q": text, "facets": ["section"], "limit": PER_PAGE, "offset": offset });
        let price = search.top_price.map(|price| format!("price <= {price}"));
        let filters: Vec<_> = section.into_iter().chain(price).collect();
        if !filters.is_empty() {
            body["filter"] = filters.join(" AND ").into();
        }
        if search.by_price {
            body["sort"] = json!(["price:asc"]);
        }
        Request::new(Method::POST, format!("{INDEX}/search")).json(&body)
    }

    fn results(&self, answer: &[u8]) -> serde_json::Result<Results> {
        let answer: Answer = serde_json::from_slice(answer)?;
        Ok(Results {
            page: answer.hits,
            found: answer.estimated_total_hits,
            sections: answer.facet_distribution.into_values().flatten().collect(),
        })
    }

    fn write(&self, write: &Write) -> Request {
        match write.action {
            Action::Delete => {
                Request::new(Method::DELETE, format!("{INDEX}/documents/{}", write.document.id))
            }
            action => self.batch(action, &[write]),
        }
    }

    fn batch(&self, action: Action, writes: &[&Write]) -> Request {
        let target = format!("{INDEX}/documents");
        let documents = || writes.iter().map(|write| write.fields.clone()).collect();
        match action {
            Action::Create | Action::Upsert => {
                Request::new(Method::POST, target).json(&documents())
            }
            Action::Update => Request::new(Method::PUT, target).json(&documents()),
            Action::Delete => {
                let ids = writes.iter().map(|write| write.document.id.as_str()).collect();
                Request::new(Method::POST, target + "/delete-batch").json(&ids)
            }
        }
    }

    fn progress(&self, answer: &[u8]) -> Progress {
        let task: Value = serde_json::from_slice(answer).unwrap_or_default();
        match (task["status"].as_str(), task["taskUid"].as_u64().or(task["uid"].as_u64())) {
            (Some("succeeded"), _) => Progress::Done,
            (Some("enqueued" | "processing"), Some(uid)) => {
                Progress::Pending(Request::new(Method::GET, format!("/tasks/{uid}")))
            }
            _ => Progress::Failed,
        }
    }
}

#[derive(Deserialize)]
#[serde(rename_all = "camelCase")]
struct Answer {
    hits: Vec<Document>,
    estimated_total_hits: u64,
    facet_distribution: BTreeMap<String, BTreeMap<String, u64>>,
}
