//! Real answers from the Typesense server that `TYPESENSE_URL` and `TYPESENSE_API_KEY` name.
//!
//! It replaces that server's collection `rafaga_density`, with a shop of Debian's packages.

use std::collections::HashSet;

use bytes::Bytes;
use fastrand::Rng;
use reqwest::{Client, Method};
use serde_json::json;

use crate::servers::run;

pub const SEARCH: &str =
    "/collections/rafaga_density/documents/search?query_by=title&facet_by=section&per_page=10";
const COLLECTION: &str = "/collections/rafaga_density";
const DOCUMENTS: usize = 20_000;
const QUERIES: usize = 5000;

/// The answers to different queries of one to three words from a title. `None` without a server.
#[tokio::main(flavor = "current_thread")]
pub async fn answers() -> Option<Vec<Bytes>> {
    let url = std::env::var("TYPESENSE_URL").ok()?;
    let key = std::env::var("TYPESENSE_API_KEY").expect("set TYPESENSE_API_KEY to the admin key");
    let client = Client::builder().no_proxy().build().unwrap();
    let request = |method, target: &str| {
        let url = format!("{}{target}", url.trim_end_matches('/'));
        client.request(method, url).header("x-typesense-api-key", &key)
    };
    let read = async |request: reqwest::RequestBuilder| {
        request.send().await.unwrap().error_for_status().unwrap().bytes().await.unwrap()
    };

    let mut rng = Rng::with_seed(1);
    let packages = packages(&mut rng);
    let fields = json!([
        { "name": "title", "type": "string" },
        { "name": "section", "type": "string", "facet": true },
        { "name": "price", "type": "int32" },
        { "name": "rank", "type": "int32" },
    ]);
    let schema =
        json!({ "name": "rafaga_density", "fields": fields, "default_sorting_field": "rank" });
    let documents = packages.iter().map(|(title, section)| {
        let (price, rank) = (rng.u32(1..=500), rng.u32(..1_000_000));
        format!("{}\n", json!({ "title": title, "section": section, "price": price, "rank": rank }))
    });
    let (import, documents) =
        (format!("{COLLECTION}/documents/import"), String::from_iter(documents));
    // On a new server there is nothing to delete.
    request(Method::DELETE, COLLECTION).send().await.unwrap();
    read(request(Method::POST, "/collections").json(&schema)).await;
    let imported = read(request(Method::POST, &import).body(documents)).await;
    assert_eq!(String::from_utf8_lossy(&imported).matches(r#""success":true"#).count(), DOCUMENTS);

    let mut asked = HashSet::new();
    let queries = std::iter::repeat_with(|| {
        let (title, _) = &packages[rng.usize(..DOCUMENTS)];
        let words = title.split(|c: char| !c.is_alphanumeric()).filter(|word| !word.is_empty());
        let (words, length) = (Vec::from_iter(words), rng.usize(1..=3));
        Some(rng.choice(words.windows(length))?.join(" ").to_lowercase())
    });
    let mut answers = Vec::new();
    for query in queries.flatten().filter(|query| asked.insert(query.clone())).take(QUERIES) {
        answers.push(read(request(Method::GET, SEARCH).query(&[("q", query)])).await);
    }
    read(request(Method::DELETE, COLLECTION)).await;
    Some(answers)
}

/// Each with its title and its section.
fn packages(rng: &mut Rng) -> Vec<(String, String)> {
    let parse = |paragraph: &str| {
        let field = |name| paragraph.lines().find_map(|line| line.strip_prefix(name));
        let title = format!("{} {}", field("Package: ")?, field("Description: ")?);
        Some((title, field("Section: ")?.to_owned()))
    };
    let lists = run("apt-cache", &["dumpavail"]);
    let mut packages: Vec<_> = lists.split("\n\n").filter_map(parse).collect();
    assert!(packages.len() >= DOCUMENTS, "apt knows too few packages; run `apt-get update`");
    packages.sort();
    rng.shuffle(&mut packages);
    packages.truncate(DOCUMENTS);
    packages
}
