//! Writes through the proxy.

use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering::SeqCst};
use std::time::Duration;

use serde_json::json;

use crate::bodies::ELASTICSEARCH;
use crate::sharing::all;
use crate::support::{Reply, Site, until};

const TYPESENSE: &str = "engine = 'typesense'\n";
const SEARCH: &str = "/collections/c/documents/search?q=a";

#[tokio::test]
async fn a_change_of_mapping_makes_the_next_search_a_miss() {
    let site = Site::with(ELASTICSEARCH).await;
    site.get("/alias/_search").await;
    site.call("PUT", "/i/_mapping").json("{}").await.assert_bypass("write");
    site.get("/alias/_search").await.assert_miss();
    site.get("/alias/_search").await.assert_hit();
}

#[tokio::test]
async fn a_refused_write_flushes_nothing_and_a_failed_one_does() {
    for (status, next) in [(400, "HIT"), (403, "HIT"), (409, "HIT"), (500, "MISS")] {
        let site = Site::with(TYPESENSE).await;
        site.get(SEARCH).await;
        site.backend.answer(move |seen| {
            seen.echo().status(if seen.method == "GET" { 200 } else { status })
        });
        site.post("/collections/c/documents", "{}").await.assert_status(status);
        assert_eq!(site.get(SEARCH).await.header("x-cache"), next);
    }
}

#[tokio::test]
async fn a_write_counts_although_its_client_has_left() {
    let site = Site::with(TYPESENSE).await;
    let gate = site.backend.hold_next();
    let write = site.post("/collections/c/documents", "{}").spawn();
    gate.reached().await;
    write.abort();
    site.get(SEARCH).await;
    gate.release();
    site.settled().await;
    site.get(SEARCH).await.assert_miss();
}

#[tokio::test]
async fn an_answer_is_reused_until_a_write_is_due_to_show_or_is_committed() {
    for (engine, search, write, commit, settle) in [
        ("elasticsearch", "/i/_search", "/i/_doc", "/i/_refresh", 2),
        (
            "solr",
            "/solr/c/select",
            "/solr/c/update?commitWithin=8000",
            "/solr/c/update?commit=true",
            9,
        ),
    ] {
        let site = Site::with(&format!("engine = '{engine}'")).await;
        site.backend.answer(|_| Reply::json(&json!({ "responseHeader": {} })));
        site.post(write, "{}").await;
        site.get(search).await.assert_miss();
        site.clock.advance(Duration::from_secs(settle) - Duration::from_millis(1));
        site.get(search).await.assert_hit();
        site.clock.advance(Duration::from_millis(1));
        site.get(search).await.assert_miss();
        site.get(search).await.assert_hit();

        site.post(write, "{}").await;
        site.get(search).await.assert_miss();
        site.post(commit, "{}").await;
        site.get(search).await.assert_miss();
        site.get(search).await.assert_hit();
    }
}

#[tokio::test]
async fn a_commit_does_not_vouch_for_a_write_that_came_after_it_began() {
    let site = Site::with(ELASTICSEARCH).await;
    let gate = site.backend.hold_next();
    let commit = site.post("/i/_refresh", "").spawn();
    gate.reached().await;
    site.post("/i/_doc", "{}").await;
    gate.release();
    commit.await.unwrap();
    site.get("/i/_search").await;
    site.leap(2).await;
    site.get("/i/_search").await.assert_miss();
}

#[tokio::test]
async fn under_a_write_each_second_a_hot_query_hits_and_shows_each_write_in_time() {
    let site = Site::with(ELASTICSEARCH).await;
    let (clock, mut written) = (site.clock.clone(), Vec::new());
    site.backend.answer(move |seen| {
        written.extend((seen.method == "POST").then(|| clock.now()));
        let shown = written.iter().filter(|at| clock.now().since(**at).as_secs() >= 2).count();
        Reply::json(&json!({ "shown": shown }))
    });
    let mut hits = 0;
    for step in 0..400_u64 {
        if step % 40 == 0 {
            site.post("/i/_doc", "{}").await;
        }
        let answer = site.get("/i/_search").await;
        assert_eq!(answer.json()["shown"], (step / 40).saturating_sub(1));
        hits += usize::from(answer.header("x-cache") == "HIT");
        site.clock.advance(Duration::from_millis(25));
    }
    assert_eq!(hits, 390);
}

#[tokio::test]
async fn a_task_is_followed_with_the_writer_s_key_until_it_ends() {
    let site = Site::with("engine = 'meilisearch'").await;
    let done = Arc::new(AtomicBool::new(false));
    let task = done.clone();
    site.backend.answer(move |seen| match (&*seen.target, seen.header("authorization")) {
        ("/indexes/i/documents", _) => Reply::json(&json!({ "taskUid": 7 })).status(202),
        ("/tasks/7", "Bearer w") => Reply::json(
            &json!({ "status": if task.load(SeqCst) { "succeeded" } else { "processing" } }),
        ),
        _ => Reply::json(&json!({ "done": task.load(SeqCst) })),
    });
    site.post("/indexes/i/documents", "[]")
        .header("authorization", "Bearer w")
        .await
        .assert_status(202);
    until(|| site.backend.count() > 2).await;
    site.get("/indexes/i/search").await.assert_detail("settling");

    done.store(true, SeqCst);
    until(|| site.server.services.reporter.stats().writes_settling == 0).await;
    site.get("/indexes/i/search").await.assert_miss();
    assert_eq!(site.get("/indexes/i/search").await.assert_hit().json()["done"], true);
}

#[tokio::test]
async fn a_hot_key_keeps_its_tier_and_is_fetched_again_before_anyone_asks() {
    let site = Site::with(TYPESENSE).await;
    site.make_burst(|| site.get(SEARCH)).await;
    site.pass(1).await;
    site.post("/collections/c/documents", "{}").await;
    site.pass(1).await;
    assert_eq!(site.get(SEARCH).await.assert_hit().assert_detail("burst").number(), 3);
}

#[tokio::test]
async fn the_misses_after_a_write_are_no_stampede() {
    let site = Site::with(ELASTICSEARCH).await;
    site.post("/i/_doc", "{}").await;
    let gate = site.backend.hold_next();
    let calls = (0..20).map(|_| site.get("/i/_search").spawn()).collect();
    site.waiting(19).await;
    gate.release();
    assert!(all(calls).await.iter().all(|answer| answer.number() == 2));
}

#[tokio::test]
async fn writes_can_be_scoped_by_index_or_ignored() {
    let searches = ["/i/_search", "/j/_search", "/i,j/_search", "/_search", "/j*/_search"];
    for (setting, expected) in [
        ("", ["MISS"; 5]),
        ("writes.scope = 'index'", ["MISS", "HIT", "MISS", "MISS", "MISS"]),
        ("writes.action = 'ignore'", ["HIT"; 5]),
    ] {
        let site = Site::with(&format!("{ELASTICSEARCH}{setting}")).await;
        all(searches.map(|search| site.get(search).spawn()).into()).await;
        site.post("/_bulk", "{\"delete\":{\"_index\":\"i\",\"_id\":1}}\n").await;
        let answers = all(searches.map(|search| site.get(search).spawn()).into()).await;
        assert_eq!(
            answers.iter().map(|answer| answer.header("x-cache")).collect::<Vec<_>>(),
            expected
        );
    }
}

#[tokio::test]
async fn on_a_site_a_write_invalidates_its_own_target_and_a_write_route_everything() {
    let site = Site::with("[[routes]]\npath = '/reindex'\nwrite = true").await;
    site.backend.say(&[("cache-control", "max-age=60"), ("location", "b")]);
    let targets = ["/x/a", "/x/b", "/s?q=a"];
    let words = async || {
        all(targets.map(|t| site.get(t).spawn()).into())
            .await
            .iter()
            .map(|a| a.header("x-cache").to_owned())
            .collect::<Vec<_>>()
    };
    words().await;
    site.call("PUT", "/x/a").await;
    assert_eq!(words().await, ["MISS", "MISS", "HIT"]);
    site.get("/reindex").await.assert_bypass("write");
    assert_eq!(words().await, ["MISS"; 3]);
}

#[tokio::test]
async fn a_batch_that_stops_midway_counts_and_its_refresh_is_not_relied_on() {
    let site = Site::with(ELASTICSEARCH).await;
    site.get("/i/_search").await;
    site.backend.answer(|seen| seen.echo().status(if seen.method == "GET" { 200 } else { 429 }));
    site.post("/i/_delete_by_query?refresh=true", "{}").await;
    site.get("/i/_search").await.assert_miss().assert_detail("settling");
}

#[tokio::test]
async fn a_write_that_offers_an_upgrade_is_still_a_write() {
    let site = Site::with(TYPESENSE).await;
    site.get(SEARCH).await;
    let delete = site.call("DELETE", "/collections/c/documents/1");
    delete
        .header("connection", "upgrade")
        .header("upgrade", "websocket")
        .await
        .assert_bypass("write");
    site.get(SEARCH).await.assert_miss();
}

#[tokio::test]
async fn a_delete_that_is_refused_on_its_second_try_may_have_gone_in_on_its_first() {
    let site = Site::start().await;
    site.backend.answer(|seen| match seen.number {
        2 => Reply::HANG_UP,
        3 => seen.echo().status(404),
        _ => seen.echo().header("cache-control", "max-age=600"),
    });
    site.get("/doc").await;
    site.call("DELETE", "/doc").await.assert_status(404);
    site.get("/doc").await.assert_miss();
}

#[tokio::test]
async fn a_slow_task_is_followed_although_many_later_ones_have_ended() {
    let site = Site::with(ELASTICSEARCH).await;
    let mut tasks = 0..;
    site.backend.answer(move |seen| match seen.method.as_str() {
        "POST" => Reply::json(&json!({ "task": format!("n:{}", tasks.next().unwrap()) })),
        _ => Reply::json(&json!({ "completed": !seen.target.contains(":0?") })),
    });
    for _ in 0..140 {
        site.post("/i/_update_by_query?wait_for_completion=false", "{}").await;
    }
    let written = site.backend.count();
    until(|| site.backend.count() > written + 1).await;
    assert!(site.backend.seen()[written..].iter().all(|seen| seen.target.contains(":0?")));
}

#[tokio::test]
async fn tasks_on_more_indexes_than_there_are_followers_are_all_followed() {
    let site = Site::with("engine = 'meilisearch'\nwrites.scope = 'index'").await;
    let mut tasks = 0..;
    site.backend.answer(move |seen| match seen.method.as_str() {
        "POST" => Reply::json(&json!({ "taskUid": tasks.next().unwrap() })).status(202),
        _ if ["/tasks/64", "/tasks/65", "/tasks/66", "/tasks/67"].contains(&&*seen.target) => {
            Reply::json(&json!({ "status": "succeeded" }))
        }
        _ => Reply::json(&json!({ "status": "enqueued" })),
    });
    for index in 0..69 {
        site.post(&format!("/indexes/i{index}/documents"), "[]").await;
    }
    until(|| site.backend.seen().iter().any(|seen| seen.target == "/tasks/68")).await;
}

#[tokio::test]
async fn a_write_outdates_the_page_that_a_relative_location_names() {
    for (location, page) in [
        ("./list", "/shop/list"),
        ("../list", "/list"),
        ("/a/../list", "/list"),
        ("//shop/list", "/list"),
        ("?back=http://a/", "/shop/add?back=http://a/"),
    ] {
        let site = Site::start().await;
        site.backend.answer(move |seen| {
            seen.echo().header("cache-control", "max-age=60").header("location", location)
        });
        site.get(page).await;
        site.get(page).await.assert_hit();
        site.call("POST", "/shop/add").header("host", "shop").await;
        site.get(page).await.assert_miss();
    }
}

#[tokio::test]
async fn a_write_that_times_out_is_given_a_minute() {
    let site = Site::with(&format!("{ELASTICSEARCH}upstream.timeout = '500ms'")).await;
    let _gate = site.backend.hold_next();
    site.post("/i/_delete_by_query", "{}").await.assert_status(504);
    site.leap(59).await;
    assert_eq!(site.server.services.reporter.stats().writes_settling, 1);
    site.leap(2).await;
    assert_eq!(site.server.services.reporter.stats().writes_settling, 0);
}

#[tokio::test]
async fn a_commit_to_many_indexes_does_not_vouch_for_the_others() {
    let site = Site::with(ELASTICSEARCH).await;
    site.post("/_bulk", "not readable").await;
    let many: Vec<_> = (0..17).map(|number| format!("i{number}")).collect();
    site.post(&format!("/{}/_refresh", many.join(",")), "").await;
    site.get("/z/_search").await;
    site.leap(2).await;
    site.get("/z/_search").await.assert_miss();
}

#[tokio::test]
async fn the_tasks_of_a_meilisearch_index_are_asked_about_together() {
    let site = Site::with("engine = 'meilisearch'").await;
    let (mut tasks, done) = (0.., Arc::new(AtomicBool::new(false)));
    let is_done = done.clone();
    site.backend.answer(move |seen| {
        let status = if is_done.load(SeqCst) { "succeeded" } else { "enqueued" };
        let listed = (0..20).map(|uid| json!({ "uid": uid, "status": status }));
        Reply::json(&match seen.method.as_str() {
            "POST" => json!({ "taskUid": tasks.next() }),
            _ => json!({ "status": status, "results": Vec::from_iter(listed) }),
        })
    });
    for _ in 0..20 {
        site.post("/indexes/i/documents", "[]").await;
    }
    until(|| site.backend.last().target.ends_with("18,19&limit=20")).await;
    let asked = site.backend.count();
    done.store(true, SeqCst);
    until(|| site.holds().is_empty()).await;
    assert!(site.backend.count() <= asked + 2);
}
