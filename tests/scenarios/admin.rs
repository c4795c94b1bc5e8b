//! The admin API.

use serde_json::json;

use crate::support::{PLAIN, Site};

#[tokio::test]
async fn the_stats_add_up_and_the_top_names_its_queries() {
    let site = Site::with(PLAIN).await;
    for target in ["/s?q=Tea", "/s?q=tea", "/s?q=TEA", "/s?q=milk", "/page"] {
        site.get(target).await;
    }
    site.call("POST", "/page").await;

    let stats = site.stats().await;
    let counts =
        ["requests", "hits", "misses", "bypasses", "backend_requests"].map(|name| &stats[name]);
    assert_eq!(counts, [6, 2, 3, 1, 4]);
    assert_eq!(stats["hit_ratio"], 0.4);
    assert_eq!([&stats["tiers"]["dynamic"]["entries"], &stats["tiers"]["dynamic"]["hits"]], [2, 2]);
    assert_eq!(stats["not_cached"], json!({ "method": 1, "no-lifetime": 1 }));

    let top = site.admin("GET", "/top?limit=1").await.json();
    assert_eq!((&top["top"][0]["query"], &top["top"][0]["count"]), (&json!("tea"), &json!(3)));
    site.admin("GET", "/healthz").await.assert_status(200);
    site.admin("GET", "/readyz").await.assert_status(200);
}

#[tokio::test]
async fn each_kind_of_purge_takes_its_entries_for_every_user_and_no_others() {
    let targets = ["/a?q=red+shoes", "/a?q=shoestring", "/ab/c?q=hat&api_key=k", "/b?q=tagged"];
    for (what, gone) in [
        (r#"{"all":true}"#, [true, true, true, true]),
        (r#"{"target":"http://any/a?q=Red Shoes&utm_x=1"}"#, [true, false, false, false]),
        (r#"{"target":"/ab/c?q=hat"}"#, [false, false, true, false]),
        (r#"{"prefix":"/a"}"#, [true, true, true, false]),
        (r#"{"prefix":"/ab*"}"#, [false, false, true, false]),
        (r#"{"term":"Shoes"}"#, [true, false, false, false]),
        (r#"{"tag":"t2"}"#, [false, false, false, true]),
    ] {
        let site = Site::start().await;
        site.backend.answer(|seen| {
            seen.echo().header(
                "surrogate-key",
                if seen.target.ends_with("tagged") { "t1 t2" } else { "t22" },
            )
        });
        let ask = |target| site.get(target).header("cookie", "user=ann");
        for target in targets {
            ask(target).await;
        }
        assert_eq!(
            site.purge(what).await as usize,
            gone.iter().filter(|gone| **gone).count(),
            "{what}"
        );
        for (target, gone) in targets.into_iter().zip(gone) {
            assert_eq!(
                ask(target).await.header("x-cache"),
                if gone { "MISS" } else { "HIT" },
                "{what} {target}"
            );
        }
    }
}

#[tokio::test]
async fn a_purge_takes_a_target_however_it_is_escaped() {
    let site = Site::start().await;
    for what in [r#"{"target":"/s?q=x&f=a:b"}"#, r#"{"prefix":"/s?f=a%3a"}"#] {
        site.get("/s?q=x&f=a:b").await.assert_miss();
        site.get("/s?q=x&f=a%3Ab").await.assert_miss();
        assert_eq!(site.purge(what).await, 2);
    }
}

#[tokio::test]
async fn a_soft_purge_serves_the_old_answer_until_the_new_one_is_there() {
    let site = Site::start().await;
    site.get("/s?q=a").await;
    assert_eq!(site.purge(r#"{"all":true,"soft":true}"#).await, 1);
    assert_eq!(site.get("/s?q=a").await.assert_stale().number(), 1);
    site.settled().await;
    assert_eq!(site.get("/s?q=a").await.assert_hit().number(), 2);
}

#[tokio::test]
async fn an_unclear_purge_is_refused_and_purges_nothing() {
    let site = Site::start().await;
    site.get("/s?q=a").await;
    for what in [
        "",
        "{}",
        r#"{"all":false}"#,
        r#"{"all":true,"tag":"t"}"#,
        r#"{"prefix":""}"#,
        r#"{"target":"s"}"#,
        r#"{"al":true}"#,
    ] {
        assert!(
            site.admin("POST", "/purge").json(what).await.assert_status(400).json()["error"]
                .is_string()
        );
    }
    site.get("/s?q=a").await.assert_hit();
}

#[tokio::test]
async fn a_token_guards_all_but_the_probes() {
    let site = Site::with("admin.token = 'sesame'").await;
    for token in ["", "Bearer sesam", "Bearer sesame2", "Basic sesame"] {
        site.admin("GET", "/stats").header("authorization", token).await.assert_status(401);
    }
    site.admin("GET", "/stats").header("authorization", "Bearer sesame").await.assert_status(200);
    site.admin("GET", "/readyz").await.assert_status(200);
}

#[tokio::test]
async fn another_site_s_page_cannot_use_the_admin_port() {
    let site = Site::start().await;
    let purge = |name, value: &str| {
        site.admin("POST", "/purge").body(r#"{"all":true}"#).header(name, value)
    };
    for (name, value) in [
        ("origin", "https://evil.example"),
        ("origin", "null"),
        ("sec-fetch-site", "same-site"),
        ("host", "evil.example:9090"),
    ] {
        purge(name, value).await.assert_status(403);
    }
    purge("origin", &format!("http://{}", site.server.admin_address)).await.assert_status(200);
}

#[tokio::test]
async fn explain_shows_the_normal_form_and_the_outcome_and_changes_nothing() {
    let site = Site::with("engine = 'typesense'").await;
    let explain = async |what: &str| site.admin("POST", "/explain").json(what).await.json();
    let search = r#"{"target":"/multi_search?x-typesense-api-key=hush","body":{"searches":[{"q":"Red TEA","a":1}]}}"#;
    let before = explain(search).await;
    assert_eq!(before["normalized"]["body"], r#"{"searches":[{"a":1,"q":"red tea"}]}"#);
    assert!(before["outcome"] == "miss" && !before.to_string().contains("hush"));

    site.post("/multi_search?x-typesense-api-key=hush", r#"{"searches":[{"a":1,"q":"red tea"}]}"#)
        .await;
    site.pass(3).await;
    let after = explain(search).await;
    assert_eq!(
        [&after["outcome"], &after["tier"], &after["age"]],
        [&json!("hit"), &json!("dynamic"), &json!(3)]
    );
    assert_eq!(explain(r#"{"target":"/collections"}"#).await["reason"], "not-search");
    assert_eq!(explain(r#"{"method":"delete","target":"/collections/a"}"#).await["plan"], "write");
    assert_eq!(site.stats().await["requests"], 1);
}
