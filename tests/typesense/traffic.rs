//! A seeded corpus, searches of it in many spellings and under many keys, and writes to it.

use fastrand::Rng;
use percent_encoding::{NON_ALPHANUMERIC, utf8_percent_encode};
use serde_json::{Value, json};

use crate::server::{KEY, Request, scoped};

const ALIAS: &str = "rafaga_live";
const COLLECTIONS: [&str; 2] = ["rafaga_old", "rafaga_new"];
pub const SEARCH: &str = "/collections/rafaga_live/documents/search";
const DOCUMENTS: usize = 300;
const TENANTS: [&str; 3] = ["ann", "bob", "cy"];
const WORDS: [&str; 14] = [
    "red",
    "blue",
    "green",
    "shoes",
    "hat",
    "tea",
    "coat",
    "lamp",
    "desk",
    "wool",
    "café",
    "cafe",
    "москва",
    "Москва",
];

/// A rule pins a document to the second, and another rewrites the third.
const POPULAR: [&str; 5] = ["red shoes", "blue hat", "cap", "green tea", "wool"];

/// Queries that look alike, and find different things.
pub const LOOKALIKES: [[&str; 2]; 9] = [
    ["blue hat", "blue\that"],
    ["blue hat", "blue\u{a0}hat"],
    ["blue hat", "blue-hat"],
    ["blue hat", "hat blue"],
    ["café", "cafe\u{301}"],
    ["москва", "Москва"],
    ["blue hat", "blue  hat"],
    ["blue hat", " blue hat"],
    ["blue hat", "blue hat "],
];

type Parameters = Vec<(&'static str, Value)>;

#[derive(Clone, Copy, PartialEq)]
enum Place {
    Header,
    Target,
    Item,
    Nowhere,
}

pub struct Traffic {
    rng: Rng,
    admin_key: String,
    tenant_keys: [String; 3],
    /// The collection that the alias points to.
    live: usize,
}

impl Traffic {
    pub fn new(seed: u64, admin_key: &str, parent_key: &str) -> Self {
        let key = |tenant| scoped(parent_key, &json!({ "filter_by": format!("tenant:={tenant}") }));
        let (rng, admin_key) = (Rng::with_seed(seed), admin_key.to_owned());
        Self { rng, admin_key, tenant_keys: TENANTS.map(key), live: 0 }
    }

    /// Methods, targets and bodies that build the corpus.
    pub fn setting_up(&mut self) -> Vec<(&'static str, String, String)> {
        let mut steps = Vec::new();
        for name in COLLECTIONS {
            let fields = json!([
                { "name": "title", "type": "string" },
                { "name": "tenant", "type": "string", "facet": true },
                { "name": "rank", "type": "int32" },
            ]);
            let schema = json!({ "name": name, "fields": fields, "default_sorting_field": "rank" });
            let rule = |query| json!({ "query": query, "match": "exact" });
            let pin =
                json!({ "rule": rule("blue hat"), "includes": [{ "id": "0", "position": 1 }] });
            let rewrite = json!({ "rule": rule("cap"), "replace_query": "hat" });
            let at = format!("/collections/{name}");
            steps.extend([
                ("DELETE", at.clone(), String::new()),
                ("POST", "/collections".into(), schema.to_string()),
                ("POST", format!("{at}/documents/import"), self.documents(0..DOCUMENTS)),
                ("PUT", format!("{at}/overrides/pin"), pin.to_string()),
                ("PUT", format!("{at}/overrides/rewrite"), rewrite.to_string()),
            ]);
        }
        let alias = json!({ "collection_name": COLLECTIONS[self.live] });
        steps.push(("PUT", format!("/aliases/{ALIAS}"), alias.to_string()));
        steps
    }

    /// A write of each kind in turn, and a search whose answer it changes.
    pub fn write(&mut self, number: usize) -> (Request, Request) {
        let at = format!("/collections/{}", COLLECTIONS[self.live]);
        let first = DOCUMENTS + 20 * number;
        let (method, target, body) = match number % 5 {
            0 => {
                ("POST", format!("{at}/documents?action=upsert"), self.documents(first..first + 1))
            }
            1 => ("POST", format!("{at}/documents/import"), self.documents(first..first + 20)),
            2 => ("DELETE", format!("{at}/documents?filter_by=rank:%3E250"), String::new()),
            3 => {
                let synonyms = json!({ "synonyms": ["wool", "lamp"] });
                ("PUT", format!("{at}/synonyms/s"), synonyms.to_string())
            }
            _ => {
                self.live = 1 - self.live;
                let alias = json!({ "collection_name": COLLECTIONS[self.live] });
                ("PUT", format!("/aliases/{ALIAS}"), alias.to_string())
            }
        };
        let probe = Request::new("GET", &format!("{SEARCH}?{}", plain_query("wool")), "");
        (Request::new(method, &target, &body).key(&self.admin_key), probe.key(&self.admin_key))
    }

    pub fn search(&mut self) -> Request {
        let is_multi = self.rng.u8(..3) == 0;
        let (key, place) = self.credential(is_multi);
        let mut parameters = self.parameters(is_multi);
        let mut in_target = Parameters::new();
        match place {
            Place::Target => in_target.push((KEY, json!(key))),
            Place::Item => parameters.push((KEY, json!(key))),
            Place::Header | Place::Nowhere => {}
        }
        let mut request = if is_multi {
            self.multi_search(parameters, in_target)
        } else {
            let query = self.query_string([parameters, in_target].concat());
            Request::new("GET", &format!("{SEARCH}?{query}"), "")
        };
        if place == Place::Header {
            request = request.key(&key);
        }
        if self.rng.bool() { request.header("accept-encoding", "gzip") } else { request }
    }

    fn credential(&mut self, is_multi: bool) -> (String, Place) {
        let tenant = self.tenant_keys[self.rng.usize(..TENANTS.len())].clone();
        let elsewhere = if is_multi && self.rng.bool() { Place::Item } else { Place::Target };
        match self.rng.u8(..40) {
            0 => (String::new(), Place::Nowhere),
            1 => ("wrong".into(), if self.rng.bool() { Place::Header } else { elsewhere }),
            2..10 => (tenant, elsewhere),
            10..22 => (tenant, Place::Header),
            _ => (self.admin_key.clone(), Place::Header),
        }
    }

    fn parameters(&mut self, is_multi: bool) -> Parameters {
        let popular = POPULAR[self.rng.usize(..POPULAR.len())];
        let text = match self.rng.u8(..30) {
            0..4 => self.rng.choice(LOOKALIKES.concat()).unwrap().to_owned(),
            4 => self.rng.choice(["", " ", "*"]).unwrap().to_owned(),
            5..10 => popular.to_uppercase(),
            10..15 => popular[..1].to_uppercase() + &popular[1..],
            _ => popular.to_owned(),
        };
        let mut parameters = vec![("q", json!(text)), ("query_by", json!("title"))];
        parameters.extend(match self.rng.u8(..60) {
            0 => vec![("per_page", json!(1))],
            1 => vec![("per_page", json!(1.0))],
            2 if !is_multi => vec![("per_page", json!(1)), ("per_page", json!(2))],
            3 if !is_multi => vec![("q", json!("Wool"))],
            4 | 5 => vec![("pre_segmented_query", json!(true))],
            _ => vec![("per_page", json!(5))],
        });
        parameters
    }

    fn multi_search(&mut self, mut first: Parameters, mut in_target: Parameters) -> Request {
        let mut second = first.clone();
        second.retain(|(name, _)| *name != "q");
        second.extend([("q", json!("Desk")), ("facet_by", json!("tenant"))]);
        match self.rng.u8(..40) {
            0 => in_target.push(("q", json!(self.rng.choice(["coat", "Coat"])))),
            1 => second.push(("filter_by", json!("missing:1"))),
            _ => {}
        }
        let searches = [&mut first, &mut second].map(|search| {
            search.push(("collection", json!(ALIAS)));
            self.rng.shuffle(search);
            search.drain(..).collect::<Value>()
        });
        let body = json!({ "searches": searches });
        let body = if self.rng.bool() { format!("{body:#}") } else { body.to_string() };
        let media = self.rng.choice(["application/json", "text/plain"]).unwrap();
        let target = format!("/multi_search?{}", self.query_string(in_target));
        Request::new("POST", target.trim_end_matches('?'), &body).header("content-type", media)
    }

    fn query_string(&mut self, mut parameters: Parameters) -> String {
        self.rng.shuffle(&mut parameters);
        let query = encode(&parameters);
        if self.rng.bool() { query.replace("%20", "+") } else { query }
    }

    fn documents(&mut self, ids: std::ops::Range<usize>) -> String {
        let document = |id: usize| {
            let title = [(); 3].map(|()| self.rng.choice(WORDS).unwrap()).join(" ");
            let tenant = self.rng.choice(TENANTS);
            json!({ "id": id.to_string(), "title": title, "tenant": tenant, "rank": id })
                .to_string()
        };
        ids.map(document).collect::<Vec<_>>().join("\n")
    }
}

pub fn plain_query(text: &str) -> String {
    encode(&[("q", json!(text)), ("query_by", json!("title"))])
}

fn encode(parameters: &[(&str, Value)]) -> String {
    let pair = |(name, value): &(&str, Value)| {
        let text = value.as_str().map_or_else(|| value.to_string(), str::to_owned);
        format!("{name}={}", utf8_percent_encode(&text, NON_ALPHANUMERIC))
    };
    parameters.iter().map(pair).collect::<Vec<_>>().join("&")
}
