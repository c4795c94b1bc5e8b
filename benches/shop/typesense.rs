//! The shop in Typesense's words.

use http::Method;
use percent_encoding::{NON_ALPHANUMERIC, utf8_percent_encode};
use serde::Deserialize;
use serde_json::{Value, json};

use crate::engine::{Engine, Progress, Request, Results};
use crate::searches::{PER_PAGE, Search, Subject};
use crate::stock::{Action, Document, Write};

const COLLECTION: &str = "/collections/rafaga_shop";

pub struct Typesense;

impl Engine for Typesense {
    fn credential(&self, key: &str) -> (&'static str, String) {
        ("x-typesense-api-key", key.to_owned())
    }

    fn drop_index(&self) -> Request {
        Request::new(Method::DELETE, COLLECTION)
    }

    fn create_index(&self) -> Vec<Request> {
        vec![Request::new(Method::POST, "/collections").json(&json!({
            "name": "rafaga_shop",
            "fields": [
                { "name": "title", "type": "string" },
                { "name": "section", "type": "string", "facet": true },
                { "name": "price", "type": "int32" },
                { "name": "rank", "type": "int32" },
            ],
            "default_sorting_field": "rank",
        }))]
    }

    fn search(&self, search: &Search) -> Request {
        let (text, section) = match &search.subject {
            Subject::Words(words) => (words.as_str(), None),
            Subject::Section(section) => ("*", Some(format!("section:={section}"))),
        };
        let mut target = format!(
            "{COLLECTION}/documents/search?q={}&query_by=title&facet_by=section&per_page={PER_PAGE}&page={}",
            encode(text),
            search.page
        );
        let price = search.top_price.map(|price| format!("price:<={price}"));
        let filters: Vec<_> = section.into_iter().chain(price).collect();
        if !filters.is_empty() {
            target += &format!("&filter_by={}", encode(&filters.join(" && ")));
        }
        if search.by_price {
            target += "&sort_by=price:asc";
        }
        Request::new(Method::GET, target)
    }

    fn results(&self, answer: &[u8]) -> serde_json::Result<Results> {
        let Answer { found, hits, facet_counts } = serde_json::from_slice(answer)?;
        let counts = facet_counts.into_iter().flat_map(|facet| facet.counts);
        Ok(Results {
            page: hits.into_iter().map(|hit| hit.document).collect(),
            found,
            sections: counts.map(|each| (each.value, each.count)).collect(),
        })
    }

    fn write(&self, Write { action, document, fields }: &Write) -> Request {
        let all = format!("{COLLECTION}/documents");
        let one = format!("{all}/{}", document.id);
        match action {
            Action::Create => Request::new(Method::POST, all).json(fields),
            Action::Upsert => Request::new(Method::POST, all + "?action=upsert").json(fields),
            Action::Update => {
                let mut changes = fields.clone();
                changes.as_object_mut().and_then(|changes| changes.remove("id"));
                Request::new(Method::PATCH, one).json(&changes)
            }
            Action::Delete => Request::new(Method::DELETE, one),
        }
    }

    fn batch(&self, action: Action, writes: &[&Write]) -> Request {
        let action = match action {
            Action::Create => "create",
            Action::Upsert => "upsert",
            Action::Update => "update",
            // A filter is its only way to delete many.
            Action::Delete => {
                let ids: Vec<_> = writes.iter().map(|write| write.document.id.as_str()).collect();
                let filter = encode(&format!("id:[{}]", ids.join(",")));
                let target = format!("{COLLECTION}/documents?filter_by={filter}");
                return Request::new(Method::DELETE, target);
            }
        };
        let lines: Vec<_> = writes.iter().map(|write| write.fields.to_string()).collect();
        Request {
            method: Method::POST,
            target: format!("{COLLECTION}/documents/import?action={action}"),
            body: Some(("text/plain", lines.join("\n"))),
        }
    }

    /// An import answers 200 whatever happens, with a line for each document.
    fn progress(&self, answer: &[u8]) -> Progress {
        let mut lines = serde_json::Deserializer::from_slice(answer).into_iter::<Value>();
        let succeeded = lines.all(|line| {
            line.is_ok_and(|line| line["success"] != false && line["num_deleted"] != 0)
        });
        if succeeded { Progress::Done } else { Progress::Failed }
    }
}

fn encode(text: &str) -> String {
    utf8_percent_encode(text, NON_ALPHANUMERIC).to_string()
}

#[derive(Deserialize)]
struct Answer {
    found: u64,
    hits: Vec<Hit>,
    facet_counts: Vec<Facet>,
}

#[derive(Deserialize)]
struct Hit {
    document: Document,
}

#[derive(Deserialize)]
struct Facet {
    counts: Vec<Count>,
}

#[derive(Deserialize)]
struct Count {
    value: String,
    count: u64,
}
