//! Shadow mode and the audit: comparing hits with the backend's own answers.

use serde_json::{Value, json};

use crate::support::{Reply, Seen, Site};

const SHADOW: &str = "shadow = true\n";
const AUDIT: &str = "audit.share = 1\n";

/// The same results for each request, with a timing that differs.
pub fn results(seen: &Seen) -> Reply {
    let text = seen.target.split("q=").nth(1).unwrap_or_default().split('&').next();
    Reply::json(&json!({ "took": seen.number, "hits": [text] }))
}

fn by_visitor(seen: &Seen) -> Reply {
    Reply::json(&json!({ "hits": [seen.target, seen.header("x-who")] }))
}

async fn audit(site: &Site) -> Value {
    site.settled().await;
    site.stats().await["audit"].clone()
}

pub async fn advice(site: &Site) -> Vec<Value> {
    site.settled().await;
    site.admin("GET", "/advice").await.json()["advice"].as_array().unwrap().clone()
}

#[tokio::test]
async fn every_client_gets_the_backend_s_answer_for_one_request_of_its_own() {
    let site =
        Site::with_files(&format!("{SHADOW}static.preload = 'list'"), &[("list", "/?q=b")]).await;
    site.backend.answer(results);
    for number in 1..=60 {
        assert_eq!(site.get("/?q=a").await.assert_miss().json()["took"], number);
        site.pass(1).await;
    }
    site.leap(4000).await;
    site.backend.answer(|seen| seen.echo().status(503));
    site.get("/?q=a").await.assert_status(503);

    let stats = site.stats().await;
    assert_eq!(site.backend.count(), 61);
    assert_eq!(stats["searches"]["hits"], 59);
    assert_eq!((&stats["audit"]["compared"], &stats["audit"]["differed"]), (&json!(59), &json!(0)));
}

#[tokio::test]
async fn requests_at_the_same_moment_share_no_fetch() {
    let site = Site::with(SHADOW).await;
    let gate = site.backend.hold_next();
    let first = site.get("/?q=a").spawn();
    gate.reached().await;
    assert_eq!(site.get("/?q=a").await.number(), 2);
    gate.release();
    assert_eq!(first.await.unwrap().number(), 1);
}

#[tokio::test]
async fn a_reload_ends_it_and_leaves_all_but_the_entries_that_differed() {
    let site = Site::with(SHADOW).await;
    site.backend.answer(results);
    site.get("/?q=same").await;
    site.get("/?q=changed").await;
    site.backend.answer(|_| Reply::text("new"));
    for _ in 0..3 {
        site.get("/?q=changed").await.assert_detail("shadow");
    }
    let found = audit(&site).await;
    assert_eq!((&found["differed"], &found["data_changed"]), (&json!(3), &json!(3)));

    site.reload("").await;
    site.get("/?q=same").await.assert_hit();
    site.get("/?q=changed").await.assert_miss();
}

#[tokio::test]
async fn what_changes_on_every_request_is_learnt_and_a_change_of_data_is_not() {
    for mode in [SHADOW, AUDIT] {
        let site = Site::with(mode).await;
        let page = |price| {
            move |seen: &Seen| {
                Reply::text(format!("<p>price {price}</p><!-- in 0.{} s -->", seen.number))
            }
        };
        site.backend.answer(page(5));
        for _ in 0..6 {
            site.get("/?q=a").await;
            site.leap(1).await;
        }
        assert_eq!(audit(&site).await["differed"], 0, "{mode}");

        site.backend.answer(page(6));
        site.get("/?q=a").await;
        assert_eq!(audit(&site).await["differed"], 1, "{mode}");
    }
}

#[tokio::test]
async fn an_identity_header_with_an_unremarkable_name_is_named_and_its_values_are_not() {
    for mode in [SHADOW, AUDIT] {
        let site = Site::with(mode).await;
        site.backend.answer(by_visitor);
        for (number, who) in (0..6).flat_map(|number| [(number, "user1"), (number, "user2")]) {
            let search = site.get(&format!("/?q={number}")).header("x-who", who);
            search.header("user-agent", &format!("{who} {number}")).header("x-app", "shop").await;
            site.leap(1).await;
        }
        let (found, advice) = (audit(&site).await, advice(&site).await);
        assert_eq!(found["differs_by"], json!(["header x-who"]), "{mode}");
        assert_eq!((&found["wrongly_shared"], &found["data_changed"]), (&json!(6), &json!(0)));
        assert_eq!(advice[0]["settings"], json!({ "credentials.headers": ["x-who"] }));
        assert!(!advice[0].to_string().contains("user1"));
    }
}

#[tokio::test]
async fn a_change_of_data_blames_no_header_though_visitors_differ_in_one() {
    let site = Site::with(SHADOW).await;
    for version in 0..4 {
        site.backend
            .answer(move |seen| Reply::text(format!("{} v{}", seen.target, "i".repeat(version))));
        for (number, who) in (0..8).flat_map(|number| ["a", "b", "c", "d"].map(|who| (number, who)))
        {
            site.get(&format!("/?q={number}")).header("x-who", who).await;
        }
    }
    let found = audit(&site).await;
    assert_eq!((&found["differs_by"], &found["data_changed"]), (&json!([]), &json!(96)));
    assert_eq!(advice(&site).await[0]["id"], "changes");
}

#[tokio::test]
async fn a_spelling_or_an_ignored_cookie_that_changes_answers_is_named() {
    let site = Site::with(&format!("{SHADOW}normalize.text = 'plain'")).await;
    site.backend.answer(by_visitor);
    for text in ["RAM", "ram", "RAM", "ram"] {
        site.get(&format!("/?q={text}")).await;
    }
    assert_eq!(advice(&site).await[0]["settings"], json!({ "normalize.text": "exact" }));

    let site = Site::with(&format!("{SHADOW}normalize.ignore_cookies = ['shop*', 'x']")).await;
    site.backend.answer(|seen| Reply::text(seen.header("cookie").to_owned()));
    for cookie in ["shop=a", "shop=b", "shop=a", "shop=b"] {
        site.get("/?q=a").header("cookie", cookie).await;
    }
    assert_eq!(advice(&site).await[0]["settings"], json!({ "normalize.ignore_cookies": ["x"] }));
}

#[tokio::test]
async fn a_spelling_that_is_only_echoed_is_not_blamed_even_when_the_data_changes() {
    let site = Site::with(&format!("{SHADOW}engine = 'typesense'")).await;
    for (hit, differed) in [("old", 0), ("new", 4)] {
        site.backend.answer(move |seen| {
            let text = seen.target.split("q=").nth(1);
            Reply::json(&json!({ "hits": [hit], "request_params": { "q": text } }))
        });
        for text in ["RAM", "ram", "RAM", "ram"] {
            site.get(&format!("/collections/c/documents/search?q={text}")).await;
        }
        let found = audit(&site).await;
        assert_eq!((&found["differs_by"], &found["data_changed"]), (&json!([]), &json!(differed)));
    }
}

#[tokio::test]
async fn an_engine_s_writes_call_for_its_name_and_not_for_shorter_lifetimes() {
    let site = Site::with(SHADOW).await;
    for hit in ["old", "new"] {
        site.backend.answer(move |_| Reply::json(&json!({ "hits": [hit] })));
        site.post("/solr/c/update?commit=true", "[]").await;
        for number in 0..12 {
            site.get(&format!("/solr/c/select?q={}", number % 3)).await;
        }
    }
    assert_eq!(audit(&site).await["data_changed"], 12);
    let settings: Vec<_> = advice(&site).await.iter().map(|own| own["settings"].clone()).collect();
    assert_eq!(settings, [json!({ "engine": "solr" })]);
}

#[tokio::test]
async fn an_audited_hit_is_served_from_the_cache_and_replaced_only_if_it_differs() {
    let site = Site::with(AUDIT).await;
    site.backend.answer(results);
    site.get("/?q=a").await;
    for _ in 0..2 {
        assert_eq!(site.get("/?q=a").await.assert_hit().json()["took"], 1);
        site.settled().await;
    }
    site.backend.answer(|_| Reply::text("new"));
    site.get("/?q=a").await.assert_hit();
    assert_eq!(audit(&site).await["differed"], 1);
    assert_eq!(site.get("/?q=a").await.assert_hit().text(), "new");
}

#[tokio::test]
async fn audits_stay_within_the_rate_of_refreshes() {
    let site = Site::with(&format!("{AUDIT}refresh.rate = 1")).await;
    site.backend.answer(results);
    for _ in 0..10 {
        site.get("/?q=a").await;
    }
    assert_eq!(audit(&site).await["compared"], 1);
    assert_eq!(site.backend.count(), 2);
}

/// An answer of the engine's with one hit.
fn ranked(engine: &str, [id, total, score]: [u64; 3]) -> Value {
    match engine {
        "opensearch" => {
            let hit = json!({ "_id": id, "_score": score, "sort": [score, "a"], "_source": { "total": 1 } });
            json!({ "hits": { "total": { "value": total }, "max_score": score, "hits": [hit] } })
        }
        "solr" => {
            json!({ "responseHeader": {}, "response": { "numFound": total, "docs": [{ "id": id, "score": score }] } })
        }
        "meilisearch" => {
            json!({ "hits": [{ "id": id, "_rankingScore": score }], "totalHits": total })
        }
        _ => json!({ "found": total, "hits": [{ "document": { "id": id }, "text_match": score }] }),
    }
}

#[tokio::test]
async fn the_audit_tells_pages_counts_and_scores_apart_and_keeps_the_last_differences() {
    for (engine, target, total) in [
        ("opensearch", "/i/_search?q=tea", "/hits/total/value"),
        ("solr", "/solr/c/select?q=tea", "/response/numFound"),
        ("meilisearch", "/indexes/i/search?q=tea", "/totalHits"),
        ("typesense", "/collections/c/documents/search?q=tea", "/found"),
    ] {
        let settings = format!("engine = '{engine}'\n{AUDIT}");
        let site = Site::with(&settings).await;
        for state in [[1, 10, 5], [1, 10, 6], [1, 11, 7], [2, 12, 8]] {
            site.backend.answer(move |_| Reply::json(&ranked(engine, state)));
            site.leap(1).await;
            site.get(target).await;
            site.settled().await;
        }
        let found = audit(&site).await;
        let figures =
            ["compared", "differed", "only_counts", "only_scores"].map(|name| &found[name]);
        assert_eq!(figures, [3, 2, 1, 1], "{engine}");
        assert_eq!([&found["last"][0]["part"], &found["last"][0]["query"]], ["page", "tea"]);
        assert_eq!([&found["last"][1]["part"], &found["last"][1]["at"]], ["counts", total]);

        site.reload(&format!("{settings}log.hide_queries = true")).await.assert_status(200);
        let hidden = audit(&site).await["last"].to_string();
        assert!(hidden.contains("counts") && !hidden.contains("tea") && !hidden.contains(total));
    }
}

#[tokio::test]
async fn a_document_s_own_field_is_part_of_the_page_whatever_its_name() {
    let site = Site::with(&format!("engine = 'opensearch'\n{AUDIT}")).await;
    for score in [1, 2] {
        site.backend.answer(move |_| {
            Reply::json(&json!({ "hits": { "hits": [{ "_source": { "_score": score } }] } }))
        });
        site.leap(1).await;
        site.get("/i/_search").await;
    }
    assert_eq!(audit(&site).await["last"][0]["part"], "page");
}
