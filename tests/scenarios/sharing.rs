//! Concurrent misses on one key.

use tokio::task::JoinHandle;

use crate::support::{Answer, Reply, Site};

const TEA: &str = "/search?q=tea";

pub async fn all(calls: Vec<JoinHandle<Answer>>) -> Vec<Answer> {
    let mut answers = Vec::new();
    for call in calls {
        answers.push(call.await.unwrap());
    }
    answers
}

#[tokio::test]
async fn six_misses_share_one_fetch() {
    let site = Site::start().await;
    let gate = site.backend.hold_next();
    let calls = (0..6).map(|_| site.get(TEA).spawn()).collect();
    site.waiting(5).await;
    gate.release();

    let answers = all(calls).await;
    let collapsed = |answer: &&Answer| {
        answer.header("cache-status") == "rafaga; fwd=uri-miss; stored; collapsed"
    };
    assert_eq!(answers.iter().filter(collapsed).count(), 5);
    assert!(answers.iter().all(|answer| answer.number() == 1));
}

#[tokio::test]
async fn a_waiter_is_answered_although_the_first_client_has_left() {
    let site = Site::start().await;
    let gate = site.backend.hold_next();
    let first = site.get(TEA).spawn();
    gate.reached().await;
    let second = site.get(TEA).spawn();
    site.waiting(1).await;

    first.abort();
    site.get("/search?q=other").await;
    gate.release();
    assert_eq!(second.await.unwrap().assert_status(200).number(), 1);
}

#[tokio::test]
async fn a_fetch_that_everyone_has_left_is_still_stored() {
    let site = Site::start().await;
    let gate = site.backend.hold_next();
    let first = site.get(TEA).spawn();
    gate.reached().await;
    first.abort();
    site.get("/search?q=other").await;

    gate.release();
    site.settled().await;
    assert_eq!(site.get(TEA).await.assert_hit().number(), 1);
}

#[tokio::test]
async fn a_private_answer_frees_its_waiters_together_and_later_requests_do_not_queue() {
    let site = Site::start().await;
    site.backend.say(&[("cache-control", "no-store")]);
    let gates: Vec<_> = (0..11).map(|_| site.backend.hold_next()).collect();
    let mut calls: Vec<_> = (0..10).map(|_| site.get(TEA).spawn()).collect();
    site.waiting(9).await;
    gates[0].release();
    gates[9].reached().await;

    calls.push(site.get(TEA).spawn());
    gates[10].reached().await;
    gates.iter().for_each(|gate| gate.release());
    let mut numbers: Vec<_> = all(calls).await.iter().map(Answer::number).collect();
    numbers.sort_unstable();
    assert_eq!(numbers, Vec::from_iter(1..=11));
}

#[tokio::test]
async fn a_waiter_for_another_variant_gets_its_own() {
    let site = Site::start().await;
    site.backend
        .answer(|seen| Reply::text(seen.header("x-shop").to_owned()).header("vary", "x-shop"));
    let gate = site.backend.hold_next();
    let shops = ["a", "b", "a", "b", "c"];
    let calls = shops.map(|shop| site.get(TEA).header("x-shop", shop).spawn());
    site.waiting(4).await;
    gate.release();

    assert_eq!(all(calls.into()).await.iter().map(Answer::text).collect::<Vec<_>>(), shops);
    assert_eq!(site.backend.count(), 3);
}

#[tokio::test]
async fn a_purge_during_a_fetch_keeps_its_answer_out_and_later_requests_off_it() {
    for what in [
        r#"{"all":true}"#,
        r#"{"target":"/search?q=TEA"}"#,
        r#"{"term":"tea"}"#,
        r#"{"tag":"t","soft":true}"#,
    ] {
        let site = Site::start().await;
        site.backend.say(&[("surrogate-key", "t")]);
        let gate = site.backend.hold_next();
        let early = site.get(TEA).spawn();
        gate.reached().await;

        site.purge(what).await;
        assert_eq!(site.get(TEA).await.assert_miss().number(), 2);
        gate.release();
        early.await.unwrap().assert_miss().assert_detail("purged");
        assert_eq!(site.get(TEA).await.assert_hit().number(), 2);
    }
}

#[tokio::test]
async fn a_slow_fetch_does_not_replace_a_newer_answer() {
    let site = Site::start().await;
    let gate = site.backend.hold_next();
    let slow = site.get(TEA).spawn();
    gate.reached().await;

    site.clock.advance(std::time::Duration::from_secs(1));
    site.get(TEA).header("cache-control", "no-cache").await.assert_miss();
    gate.release();
    slow.await.unwrap().assert_detail("superseded");
    assert_eq!(site.get(TEA).await.assert_hit().number(), 2);
}

#[tokio::test]
async fn a_waiter_does_not_revalidate_an_answer_that_was_purged_while_it_waited() {
    let site = Site::start().await;
    site.backend.say(&[("cache-control", "max-age=1, must-revalidate"), ("etag", "\"a\"")]);
    site.get("/page").await;
    site.leap(2).await;
    site.backend.answer(|seen| seen.echo().status(500));
    let gate = site.backend.hold_next();
    let calls = (0..2).map(|_| site.get("/page").spawn()).collect();
    site.waiting(1).await;
    site.purge(r#"{"all":true}"#).await;
    gate.release();
    all(calls).await;
    assert_eq!((site.backend.count(), site.backend.last().header("if-none-match")), (3, ""));
}

#[tokio::test]
async fn a_trace_id_in_an_answer_goes_only_to_the_client_that_fetched_it() {
    const IDS: [(&str, &str); 6] = [
        ("traceresponse", "1"),
        ("x-b3-traceid", "1"),
        ("uber-trace-id", "1"),
        ("sentry-trace", "1"),
        ("x-datadog-trace-id", "1"),
        ("x-cloud-trace-context", "1"),
    ];
    let site = Site::start().await;
    site.backend.say(&IDS);
    let (first, second) = (site.get("/s?q=a").await, site.get("/s?q=a").await.assert_hit());
    for (name, id) in IDS {
        assert_eq!([first.header(name), second.header(name)], [id, ""], "{name}");
    }
}
