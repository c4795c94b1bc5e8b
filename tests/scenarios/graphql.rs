//! GraphQL: queries are cached, and a mutation never is, under any engine or route.

use serde_json::{Value, json};

use crate::support::{Reply, Site};

const GRAPHQL: &str = "engine = 'graphql'\n";
const QUERY: &str = r#"{"query":"{ teas }"}"#;
const BOTH: &str = "query A { teas } mutation B { add }";

async fn server(settings: &str) -> Site {
    let site = Site::with(settings).await;
    site.backend.answer(|seen| Reply::json(&json!({ "data": { "number": seen.number } })));
    site
}

fn persisted(text: Option<&str>, hashed: &str) -> Value {
    let hash = ring::digest::digest(&ring::digest::SHA256, hashed.as_bytes());
    let hash: String = hash.as_ref().iter().map(|byte| format!("{byte:02x}")).collect();
    json!({ "query": text, "extensions": { "persistedQuery": { "version": 1, "sha256Hash": hash } } })
}

#[tokio::test]
async fn queries_hit_by_get_and_post_in_batches_and_by_operation_name() {
    let site = server(GRAPHQL).await;
    let picked = json!({ "query": BOTH, "operationName": "A" }).to_string();
    let wordy =
        json!({ "query": "# mutation\n{ teas(q: \"mutation { a } @defer\") }" }).to_string();
    for body in [QUERY, &format!("[{QUERY},{QUERY}]"), &picked, &wordy] {
        site.post("/api", body).await.assert_miss();
        site.post("/api", body).await.assert_hit();
    }
    site.get("/api?query=%7Bteas%7D").await.assert_miss();
    site.get("/api?query=%7Bteas%7D").await.assert_hit();

    let with = |variables| {
        site.post("/api", &format!(r#"{{"query":"{{ teas }}","variables":{variables}}}"#))
    };
    with(r#"{"a":1,"by":{"x":1,"y":1}}"#).await.assert_miss();
    with(r#"{"by":{"x":1,"y":1},"a":1}"#).await.assert_hit();
    with(r#"{"a":1,"by":{"y":1,"x":1}}"#).await.assert_miss();
}

#[tokio::test]
async fn three_equal_mutations_all_run_and_outdate_the_queries() {
    let route = |engine, path| {
        format!("engine = '{engine}'\n[[routes]]\npath = '{path}'\nmethods = ['POST']")
    };
    let mutation = r#"{"query":"mutation{add(title:\"Mint tea\")}"}"#;
    let bodies = [
        mutation.to_owned(),
        mutation.replace("mut", "\\u006dut"),
        format!("[{QUERY},{mutation}]"),
        json!({ "query": BOTH, "operationName": "B" }).to_string(),
        json!({ "query": BOTH }).to_string(),
        r#"{"query":"{ teas }","query":"mutation { add }"}"#.to_owned(),
        persisted(None, "never seen").to_string(),
        r#"{"doc_id":"123","variables":{}}"#.to_owned(),
        r#"{"id":"123","variables":{}}"#.to_owned(),
        "mutation { add }".to_owned(),
    ];
    for (settings, path) in [
        (GRAPHQL.to_owned(), "/"),
        (route("generic", "/graphql"), "/graphql"),
        (route("website", "/api"), "/api"),
    ] {
        let site = server(&settings).await;
        for body in &bodies {
            site.post(path, QUERY).await;
            let before = site.backend.count();
            for _ in 0..3 {
                site.post(path, body).await.assert_bypass("write");
            }
            assert_eq!(site.backend.count(), before + 3, "{settings} {body}");
            site.post(path, QUERY).await.assert_miss();
        }
    }
}

#[tokio::test]
async fn a_mutation_that_is_too_large_to_read_or_on_a_bypassed_route_still_outdates() {
    let site = server(&format!(
        "{GRAPHQL}limits.search_body = '64B'\n[[routes]]\npath = '/live'\nbypass = true"
    ))
    .await;
    let large = json!({ "query": format!("mutation {{ {} }}", "add ".repeat(40)) }).to_string();
    for (path, body) in [("/", &*large), ("/live", r#"{"query":"mutation { add }"}"#)] {
        site.post("/", QUERY).await;
        site.post(path, body).await.assert_bypass("write");
        site.post("/", QUERY).await.assert_miss();
    }
    site.post("/live", QUERY).await.assert_bypass("route");
}

#[tokio::test]
async fn a_mutation_typed_into_a_search_box_is_not_cached_and_flushes_nothing() {
    let site = Site::start().await;
    site.get("/s?query=gene+mutation").await;
    for _ in 0..2 {
        site.get("/s?query=mutation%7Badd%7D").await.assert_bypass("method");
    }
    site.get("/s?query=gene+mutation").await.assert_hit();
}

#[tokio::test]
async fn a_persisted_query_is_cached_once_its_own_text_is_known() {
    let site = server(GRAPHQL).await;
    let send = |body: Value| site.post("/", &body.to_string());
    send(persisted(Some("{ teas }"), "mutation { add }")).await.assert_bypass("write");
    send(persisted(None, "mutation { add }")).await.assert_bypass("write");
    send(persisted(Some("{ cups }"), "{ cups }")).await.assert_miss();
    send(persisted(None, "{ cups }")).await.assert_miss();
    send(persisted(None, "{ cups }")).await.assert_hit();

    site.backend
        .answer(|_| Reply::json(&json!({ "errors": [{ "message": "PersistedQueryNotFound" }] })));
    send(persisted(None, "{ pots }")).await.assert_bypass("write");
    send(persisted(None, "{ cups }")).await.assert_hit();
    site.get("/?documentId=7").await.assert_bypass("unknown-operation");
}

#[tokio::test]
async fn streams_pass_through_and_errors_are_not_stored() {
    let site = server(GRAPHQL).await;
    site.post("/", QUERY).await;
    for text in ["subscription { teas }", "{ ... @defer { teas } }", "{ teas @stream }"] {
        site.post("/", &json!({ "query": text }).to_string()).await.assert_bypass("stream");
    }
    site.post("/", QUERY).await.assert_hit();
    let failed = json!({ "data": { "cups": null }, "errors": [{ "message": "down" }] });
    for answer in [json!([{ "data": {} }, failed]), failed] {
        site.backend.answer(move |_| Reply::json(&answer));
        site.post("/", r#"{"query":"{ cups }"}"#).await.assert_miss().assert_detail("partial");
        site.beside("").await.get("/?query=%7Bcups%7D").await.assert_detail("partial");
    }
}

#[tokio::test]
async fn a_document_nested_without_end_goes_to_the_backend() {
    let site = server(GRAPHQL).await;
    for nest in ["{a", "{a(b:[", "query($a:["] {
        let text = nest.to_owned() + &nest[nest.len() - 1..].repeat(50_000) + &"{a".repeat(50_000);
        site.post("/", &json!({ "query": text }).to_string()).await.assert_bypass("write");
    }
}

#[tokio::test]
async fn a_mutation_outdates_if_it_ran_whatever_its_status_and_with_no_route() {
    for settings in [GRAPHQL, ""] {
        for (answer, next) in [
            (json!({ "data": { "a": 1 }, "errors": [{}] }), "MISS"),
            (json!({ "errors": [{}] }), "HIT"),
        ] {
            let site = server(settings).await;
            site.get("/graphql?query=%7Bteas%7D").await;
            site.backend.answer(move |_| Reply::json(&answer).status(403));
            site.post("/graphql", r#"{"query":"mutation { a b }"}"#).await;
            assert_eq!(site.get("/graphql?query=%7Bteas%7D").await.header("x-cache"), next);
        }
    }
}

#[tokio::test]
async fn a_credential_in_a_document_or_in_quoted_variables_is_neither_stored_nor_logged() {
    for engine in [GRAPHQL, "[[routes]]\npath = '/'\nsearch = true"] {
        let site = server(&format!("log.access = 'access.log'\n{engine}")).await;
        for call in [
            site.get("/?query=%7Bme%7D&variables=%7B%22token%22:%22hush%22%7D"),
            site.get("/?query=%7Bme(accessToken:%22hush%22)%7D"),
            site.post(
                "/",
                &json!({ "query": "{ me }", "variables": r#"{"token":"hush"}"# }).to_string(),
            ),
            site.post("/", &json!({ "query": r#"{ me(by: { apiKey: "hush" }) }"# }).to_string()),
        ] {
            call.await.assert_bypass("request-body");
        }
        let site = site.restart(0, "").await;
        let log = std::fs::read_to_string(site.path("access.log")).unwrap();
        assert!(log.lines().count() == 4 && !log.contains("hush"), "{log}");
    }
}

#[tokio::test]
async fn a_batch_beside_a_document_in_the_target_is_not_read() {
    let site = server(GRAPHQL).await;
    site.post("/?query=%7Bteas%7D", "[{},{}]").await.assert_bypass("write");
}
