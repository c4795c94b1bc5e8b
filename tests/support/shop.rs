//! A small stand-in for Typesense with real documents, for the tests of freshness.

#![allow(dead_code, reason = "each test binary uses its own part of this")]

use std::collections::BTreeMap;
use std::sync::Arc;

use parking_lot::Mutex;
use serde_json::{Value, json};

use super::{Backend, Reply, Seen};

pub const DOCUMENTS: &str = "/collections/c/documents";

/// The target of a search for one word, with any further parameters after it.
pub fn search(word: &str) -> String {
    format!("{DOCUMENTS}/search?query_by=title&q={word}")
}

#[derive(Default)]
pub struct Stock {
    pub documents: BTreeMap<String, Value>,
    /// Its change counter.
    pub writes: u64,
    /// It answers 401 to all but searches and writes.
    pub refuses_reads: bool,
}

#[derive(Clone)]
pub struct Shop(pub Arc<Mutex<Stock>>);

impl Shop {
    /// Has the backend answer as a shop of three teas and a coffee. A page has one hit.
    pub fn open(backend: &Backend) -> Self {
        let shop = Self(Arc::default());
        for (id, title) in
            [("1", "green tea"), ("2", "black tea"), ("3", "mint tea"), ("4", "coffee")]
        {
            shop.put(id, title);
        }
        let stock = shop.0.clone();
        backend.answer(move |seen| stock.lock().answer(seen));
        shop
    }

    /// A write that goes around the proxy.
    pub fn put(&self, id: &str, title: &str) {
        let mut stock = self.0.lock();
        stock
            .documents
            .insert(id.into(), json!({ "id": id, "title": title, "price": 5, "rank": 0 }));
        stock.writes += 1;
    }
}

impl Stock {
    fn answer(&mut self, seen: &Seen) -> Reply {
        let (path, query) = seen.target.split_once('?').unwrap_or((&seen.target, ""));
        let param = |name| query.split('&').find_map(|own| own.strip_prefix(name));
        let id = path.strip_prefix(DOCUMENTS).unwrap_or_default().trim_start_matches('/');
        let body: Value = serde_json::from_slice(&seen.body).unwrap_or_default();
        self.writes += u64::from(seen.method != "GET");
        let document = match (seen.method.as_str(), path, id) {
            ("GET", _, "search") => {
                let word = param("q=").unwrap();
                let mut found: Vec<_> = self.documents.values().collect();
                found.retain(|own| own["title"].as_str().unwrap().contains(word));
                found.sort_by_key(|own| own[param("sort_by=").unwrap_or("rank")].as_i64());
                let page = param("page=").map_or(0, |page| page.parse::<usize>().unwrap() - 1);
                let hits = Vec::from_iter(found.get(page).map(|own| json!({ "document": own })));
                Some(json!({ "found": found.len(), "hits": hits, "number": seen.number }))
            }
            ("GET", ..) if self.refuses_reads => return Reply::text("").status(401),
            ("GET", "/status", _) => Some(
                json!({ "committed_index": self.writes, "queued_writes": 0, "state": "LEADER" }),
            ),
            ("GET", "/collections/c", _) => Some(json!({ "default_sorting_field": "rank" })),
            ("GET", _, id) => self.documents.get(id).cloned(),
            ("POST", ..) => {
                self.documents.insert(body["id"].as_str().unwrap().into(), body.clone());
                Some(body)
            }
            ("PATCH", _, id) => self.documents.get_mut(id).map(|document| {
                document.as_object_mut().unwrap().extend(body.as_object().unwrap().clone());
                document.clone()
            }),
            ("DELETE", _, id) => self.documents.remove(id),
            _ => Some(body),
        };
        document.map_or_else(|| Reply::text("").status(404), |own| Reply::json(&own))
    }
}
