//! New settings while serving.

use serde_json::json;

use crate::protocols::{TLS, certificate};
use crate::support::{Backend, Rafaga, Reply, Site, Wire, until};

#[tokio::test]
async fn a_reload_keeps_connections_and_the_cache_and_names_what_needs_a_restart() {
    let site = Site::start().await;
    let mut client = Wire::connect(site.address()).await;
    let mut ask = async || {
        client.send("GET /s?q=a HTTP/1.1\r\nhost: a\r\n\r\n").await;
        client.read_until("}").await
    };
    ask().await;
    let answer = site.reload("dynamic.ttl = '50s'\nmemory = '1MiB'").await.assert_status(200);
    assert_eq!(answer.json()["needs_restart"], json!(["memory"]));
    assert!(ask().await.contains("hit; ttl=50;"));
}

#[tokio::test]
async fn a_bad_file_keeps_the_old_settings_and_says_why() {
    let site = Site::with("dynamic.ttl = '50s'").await;
    let refusal = site.reload("dynamic.ttl = '9s'\nstale.if_eror = '1s'").await.assert_status(400);
    assert!(refusal.text().contains("rafaga.toml:2") && refusal.text().contains("if_error"));
    assert_eq!(site.stats().await["tiers"]["dynamic"]["lifetime_seconds"], 50.0);
}

#[tokio::test]
async fn new_key_settings_never_meet_an_entry_made_under_the_old() {
    let site = Site::start().await;
    let gate = site.backend.hold_next();
    let early = site.get("/s?q=TEA").spawn();
    gate.reached().await;
    site.reload("normalize.text = 'exact'").await.assert_status(200);
    gate.release();
    early.await.unwrap();
    assert_eq!(site.get("/s?q=tea").await.assert_miss().json()["target"], "/s?q=tea");
}

#[tokio::test]
async fn a_new_replica_keeps_the_cache_and_a_new_backend_empties_it() {
    let [first, second, third] =
        [Backend::start().await, Backend::start().await, Backend::start().await];
    let urls = |backends: &[&Backend]| {
        format!("upstream.urls = {:?}", backends.iter().map(|b| b.url()).collect::<Vec<_>>())
    };
    let site = Site::with(&urls(&[&first])).await;
    site.get("/s?q=a").await;
    site.reload(&urls(&[&first, &second])).await;
    site.get("/s?q=a").await.assert_hit();
    site.reload(&urls(&[&third])).await;
    site.get("/s?q=a").await.assert_miss();
    assert_eq!(third.count(), 1);
}

#[tokio::test]
async fn a_request_for_the_new_backend_does_not_share_a_fetch_from_the_old() {
    let (old, new) = (Backend::start().await, Backend::start().await);
    let settings = |backend: &Backend| {
        format!("engine = 'elasticsearch'\nupstream.urls = ['{}']", backend.url())
    };
    let site = Site::with(&settings(&old)).await;
    let mut early = Wire::connect(site.address()).await;
    let head =
        "host: a\r\ncontent-type: application/json\r\nexpect: 100-continue\r\ncontent-length: 2";
    early.send(&format!("POST /_search HTTP/1.1\r\n{head}\r\n\r\n")).await;
    early.read_until("100 Continue").await;
    site.reload(&settings(&new)).await;

    let gate = old.hold_next();
    early.send("{}").await;
    gate.reached().await;
    let late = site.post("/_search", "{}").spawn();
    site.waiting(1).await;
    gate.release();
    late.await.unwrap();
    assert_eq!(new.count(), 1);
}

#[tokio::test(flavor = "multi_thread")]
async fn sighup_reloads() {
    let (backend, file) = (Backend::start().await, tempfile::NamedTempFile::new().unwrap());
    let rafaga = Rafaga::serve(&backend.url(), &["--config", file.path().to_str().unwrap()]);
    std::fs::write(&file, "admin.token = 'new'").unwrap();
    rafaga.signal("HUP");
    until(|| rafaga.stderr().contains("reloaded")).await;
    rafaga.admin("GET", "/stats").await.assert_status(401);
}

#[tokio::test]
async fn answers_whose_links_may_have_the_other_scheme_go_when_tls_is_turned_on() {
    let (cert, key) = certificate();
    let site = Site::with_files("", &[("cert.pem", &cert), ("key.pem", &key)]).await;
    site.get("/s?q=a").await;
    assert_eq!(site.stats().await["tiers"]["dynamic"]["entries"], 1);
    site.reload(TLS).await.assert_status(200);
    assert_eq!(site.purge(r#"{"all":true}"#).await, 0);
}

#[tokio::test]
async fn a_raised_limit_on_answers_brings_the_room_to_hold_them() {
    let site = Site::with("memory = '16MiB'\nlimits.answer = '1MiB'").await;
    site.backend.answer(|_| Reply::text("x".repeat(3_000_000)));
    site.reload("memory = '16MiB'\nlimits.answer = '4MiB'").await.assert_status(200);
    site.get("/s?q=a").await.assert_miss();
    site.get("/s?q=a").await.assert_hit();
}

#[tokio::test]
async fn a_shorter_lifetime_holds_for_an_answer_that_moves_to_its_tier_later() {
    let site = Site::with_files("", &[("list", "/s?q=a")]).await;
    site.get("/s?q=a").await;
    site.reload("static.refresh = '20s'").await.assert_status(200);
    site.reload("static.refresh = '20s'\nstatic.preload = 'list'").await.assert_status(200);
    let answer = site.get("/s?q=a").await.assert_detail("static");
    assert!(answer.header("cache-status").contains("ttl=20;"), "{answer:?}");
}

#[tokio::test]
async fn a_new_preload_list_ends_the_fetching_of_the_old_one() {
    let lists = [("old", "/s?q=a\n/s?q=b\n/s?q=c"), ("new", "/s?q=d")];
    let site = Site::with_files("", &lists).await;
    let settings = |list| format!("refresh.concurrency = 1\nstatic.preload = '{list}'");
    let gate = site.backend.hold_next();
    site.reload(&settings("old")).await.assert_status(200);
    gate.reached().await;
    site.reload(&settings("new")).await.assert_status(200);
    gate.release();
    until(|| site.server.services.reporter.cache.entries().count() >= 2).await;
    site.get("/s?q=b").await.assert_miss();
    assert_eq!(site.backend.count(), 3);
}
