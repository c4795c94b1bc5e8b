//! When the backend suffers.

use crate::sharing::all;
use crate::support::{Backend, Reply, Site, until};

async fn with_replica(settings: &str) -> (Site, Backend, Backend) {
    let (first, second) = (Backend::start().await, Backend::start().await);
    let urls = format!("upstream.urls = ['{}', '{}']\n{settings}", first.url(), second.url());
    (Site::with(&urls).await, first, second)
}

#[tokio::test]
async fn an_old_answer_stands_in_for_every_kind_of_failure_until_if_error_ends() {
    let site = Site::with("upstream.timeout = '100ms'").await;
    site.get("/s?q=a").await;
    site.leap(400).await;
    let _never = site.backend.hold_next();
    site.get("/s?q=a").await.assert_stale();
    site.backend.answer(|_| Reply::text("").status(500));
    site.get("/s?q=a").await.assert_stale();
    site.backend.stop().await;
    assert_eq!(site.get("/s?q=a").await.assert_stale().header("age"), "400");

    site.leap(3500).await;
    site.get("/s?q=a").await.assert_status(502);
}

#[tokio::test]
async fn neither_a_purged_answer_nor_a_strict_one_stands_in() {
    let site = Site::start().await;
    site.get("/s?q=purged").await;
    site.backend.say(&[("cache-control", "must-revalidate")]);
    site.get("/s?q=strict").await;
    site.leap(310).await;
    site.purge(r#"{"term":"purged"}"#).await;
    site.backend.stop().await;
    site.get("/s?q=purged").await.assert_status(502);
    site.get("/s?q=strict").await.assert_status(502);
}

#[tokio::test]
async fn replicas_share_the_load_and_a_dead_one_costs_no_request() {
    let (site, first, second) = with_replica("").await;
    for number in 0..6 {
        site.get(&format!("/s?q={number}")).await;
    }
    assert_eq!((first.count(), second.count()), (3, 3));

    first.stop().await;
    for number in 6..12 {
        site.get(&format!("/s?q={number}")).await.assert_status(200);
        site.call("POST", "/order").await.assert_status(200);
    }
    assert_eq!(site.stats().await["upstreams"][0]["up"], false);
}

#[tokio::test]
async fn a_search_is_tried_on_another_replica_and_a_write_never() {
    for (method, target, attempts) in [
        ("POST", "/_search", 2),
        ("GET", "/_cat/indices", 2),
        ("POST", "/i/_doc", 1),
        ("GET", "/_refresh", 1),
    ] {
        let (site, first, second) = with_replica("engine = 'elasticsearch'").await;
        first.answer(|_| Reply::HANG_UP);
        second.answer(|_| Reply::HANG_UP);
        site.call(method, target).await.assert_status(502);
        assert_eq!(
            (first.count().max(second.count()), first.count() + second.count()),
            (1, attempts),
            "{target}"
        );
    }
}

#[tokio::test]
async fn retries_stop_when_their_budget_is_spent() {
    let site = Site::start().await;
    site.backend.answer(|_| Reply::HANG_UP);
    all((0..200).map(|number| site.get(&format!("/s?q={number}")).spawn()).collect()).await;
    assert!((201..300).contains(&site.backend.count()), "{}", site.backend.count());
}

#[tokio::test]
async fn a_health_check_takes_a_replica_out_and_brings_it_back() {
    let (site, first, _second) = with_replica("upstream.health_path = '/health'").await;
    let searches = || first.seen().iter().filter(|seen| seen.target != "/health").count();
    for (round, status, expected) in [(0, 503, 0), (1, 200, 2)] {
        first.answer(move |seen| seen.echo().status(status));
        site.server.services.forwarder.backend().upstream().check_health(false).await;
        for number in 0..4 {
            site.get(&format!("/s?q={round}{number}")).await;
        }
        assert_eq!(searches(), expected);
    }
}

#[tokio::test]
async fn a_backend_that_takes_connections_but_fails_requests_is_down_until_it_answers_one() {
    let site = Site::with("upstream.timeout = '500ms'").await;
    let check = async || {
        site.server.services.forwarder.backend().upstream().check_health(false).await;
        site.stats().await["upstreams"][0]["up"].clone()
    };
    let _never = site.backend.hold_next();
    site.get("/s?q=a").await.assert_status(504);
    assert_eq!([check().await, check().await], [false, false]);
    site.get("/s?q=b").await.assert_status(200);
    assert_eq!(check().await, true);
}

#[tokio::test]
async fn such_a_replica_is_tried_with_one_search_for_each_check_and_never_with_a_write() {
    let (site, first, _second) = with_replica("").await;
    first.answer(|seen| seen.echo().status(503));
    let mut number = 0;
    let mut check_and_ask = async |method| {
        site.server.services.forwarder.backend().upstream().check_health(false).await;
        let before = first.count();
        for _ in 0..4 {
            number += 1;
            site.call(method, &format!("/s?q={number}")).await;
        }
        (first.count() - before, site.stats().await["upstreams"][0]["up"] == true)
    };
    for _ in 0..3 {
        check_and_ask("GET").await;
    }
    assert_eq!(check_and_ask("GET").await, (1, false));
    assert_eq!(check_and_ask("POST").await, (0, false));
    first.answer(|seen| seen.echo());
    assert!(check_and_ask("GET").await.1);
}

#[tokio::test]
async fn past_the_queue_requests_are_shed_or_answered_stale_while_hits_go_on() {
    let site = Site::with("upstream.max_in_flight = 1").await;
    site.get("/s?q=old").await;
    site.leap(400).await;
    site.get("/s?q=fresh").await;
    let gate = site.backend.hold_next();
    let calls = (0..5).map(|number| site.get(&format!("/s?q={number}")).spawn()).collect();
    gate.reached().await;
    until(|| site.server.services.background.len() == 5).await;

    assert_eq!(site.get("/s?q=more").await.assert_status(503).header("retry-after"), "1");
    site.get("/s?q=old").await.assert_stale();
    site.get("/s?q=fresh").await.assert_hit();
    assert_eq!(site.backend.count(), 3);
    gate.release();
    assert!(all(calls).await.iter().all(|answer| answer.status == 200));
}

#[tokio::test]
async fn refreshes_yield_to_clients() {
    let site = Site::with("upstream.max_in_flight = 2").await;
    site.make_burst(|| site.get("/s?q=news")).await;
    let gate = site.backend.hold_next();
    let client = site.get("/page").spawn();
    gate.reached().await;
    site.clock.advance(std::time::Duration::from_secs(9));
    site.server.services.refresher.tick();
    assert_eq!(site.stats().await["refreshes"], 0);

    gate.release();
    client.await.unwrap();
    site.pass(1).await;
    assert_eq!(site.stats().await["refreshes"], 1);
}
