//! The proxy holds the backend's key, in `upstream.headers`.

use serde_json::json;

use crate::bodies::gzip;
use crate::support::{Rafaga, Reply, Site, until};

const SECRET: &str = "hush-4711-hush";

fn holding(key: &str) -> String {
    format!("state.dir = 'state'\nupstream.headers = ['X-Api-Key: {key}', 'X-Tenant: tea-house']\n")
}

fn is_on_disk(site: &Site, text: &str) -> bool {
    let files = std::fs::read_dir(site.path("state")).unwrap();
    let mut files = files.map(|file| std::fs::read(file.unwrap().path()).unwrap());
    files.any(|bytes| String::from_utf8_lossy(&bytes).contains(text))
}

#[tokio::test]
async fn the_proxy_s_headers_replace_the_client_s() {
    let site = Site::with(&holding(SECRET)).await;
    for method in ["GET", "POST"] {
        let call = site.call(method, "/s?q=a").header("x-api-key", "a").header("x_api-key", "b");
        call.header("connection", "x-tenant").await;
        let seen = site.backend.last();
        assert_eq!(Vec::from_iter(seen.headers.get_all("x-api-key")), [SECRET]);
        assert_eq!([seen.header("x_api-key"), seen.header("x-tenant")], ["", "tea-house"]);
    }
    site.call("TRACE", "/").await.assert_status(400);
    assert_eq!(site.backend.count(), 2);
}

#[tokio::test]
async fn the_proxy_s_own_requests_carry_them_too() {
    let own = "engine = 'meilisearch'\nupstream.health_path = '/health'\nwrites.action = 'predict'
        watch = { enabled = true, target = '/feed', headers = ['X-Tenant: watch'] }";
    let site = Site::with(&(holding(SECRET) + own)).await;
    site.backend.answer(|_| Reply::json(&json!({ "taskUid": 7, "status": "succeeded" })));
    site.server.services.forwarder.backend().upstream().check_health(false).await;
    site.post("/indexes/i/documents", r#"[{"id":1}]"#).await;
    until(|| site.backend.seen().iter().any(|seen| seen.target.starts_with("/tasks"))).await;

    let seen = site.backend.seen();
    assert!(seen.iter().all(|seen| seen.header("x-api-key") == SECRET), "{seen:?}");
    let tenant = |target: &str| {
        let read = seen.iter().find(|seen| seen.method == "GET" && seen.target.starts_with(target));
        read.unwrap().header("x-tenant")
    };
    assert_eq!(["/health", "/indexes", "/feed"].map(tenant), ["tea-house", "tea-house", "watch"]);
}

#[tokio::test]
async fn answers_outlive_a_reload_or_a_restart_only_with_the_same_key() {
    let site = Site::with(&holding("first")).await;
    site.get("/s?q=a").await;
    site.reload(&holding("first")).await.assert_status(200);
    site.get("/s?q=a").await.assert_hit();
    site.reload(&holding(SECRET)).await.assert_status(200);
    site.get("/s?q=a").await.assert_miss();

    let mut site = site.restart(1, &holding(SECRET)).await;
    site.get("/s?q=a").await.assert_hit();
    assert!(is_on_disk(&site, "q=a") && !is_on_disk(&site, SECRET));
    for settings in [&holding("third"), "state.dir = 'state'"] {
        site = site.restart(1, settings).await;
        site.get("/s?q=a").await.assert_miss();
    }
}

#[tokio::test]
async fn an_answer_that_quotes_the_key_is_not_stored() {
    let site = Site::with(&holding(SECRET)).await;
    site.backend.answer(|seen| Reply::text(format!("next?key={}", seen.header("x-api-key"))));
    for _ in 0..2 {
        site.get("/s?q=a").await.assert_miss().assert_detail("private");
    }
    site.backend.answer(|_| Reply::text("the tea-house").header("x-seen", SECRET));
    assert_eq!(site.get("/s?q=b").await.header("x-seen"), "");
    assert_eq!(site.get("/s?q=b").await.assert_hit().header("x-seen"), "");
}

#[tokio::test]
async fn compression_does_not_carry_the_key_into_the_cache() {
    let site = Site::with(&holding(SECRET)).await;
    site.backend.answer(|seen| {
        let quoted = if seen.header("x-quote").is_empty() { "tea" } else { SECRET };
        Reply::text(gzip(&quoted.repeat(50)))
            .header("content-encoding", "gzip")
            .header("cache-control", "max-age=60")
    });
    for target in ["/s?q=a", "/s?q=a", "/page", "/page"] {
        site.get(target).header("x-quote", "1").await.assert_miss().assert_detail("private");
    }
    site.get("/s?q=b").await.assert_miss();
    site.get("/s?q=b").await.assert_hit();
}

#[tokio::test]
async fn no_log_or_page_shows_the_key() {
    let (site, header) = (Site::start().await, format!("upstream.headers=X-Api-Key: {SECRET}"));
    let settings = ["--set", &header, "--set", "log.level=debug"];
    let mut proxy = Rafaga::serve(&site.backend.url(), &settings);
    let mut shown = proxy.get("/s?q=a").await.assert_status(200).text();
    site.backend.answer(|_| Reply::HANG_UP);
    shown += &proxy.get("/s?q=b").await.assert_status(502).text();
    for page in ["/stats", "/metrics"] {
        shown += &proxy.admin("GET", page).await.assert_status(200).text();
    }
    proxy.signal("TERM");
    proxy.exit_code().await;
    shown += &(proxy.stderr() + &Rafaga::run(&["check", "--set", &header]).success());
    assert!(shown.contains("X-Api-Key: (hidden)") && !shown.contains(SECRET), "{shown}");
}

#[tokio::test]
async fn a_mistake_in_the_headers_is_named_without_their_values() {
    let site = Site::start().await;
    for (value, cause) in [
        ("['4711-hush']", "each must be like"),
        ("'Key: 4711-hush'", "upstream.headers: expected"),
        ("['Content-Length: 4711-hush']", "content-length can't be"),
        ("[\n'Authorization: Basic 4711-hush==\n]", "rafaga.toml:2"),
    ] {
        let error =
            site.reload(&format!("upstream.headers = {value}")).await.assert_status(400).text();
        assert!(error.contains(cause) && !error.contains("hush"), "{error}");
    }
}
