//! In front of a real Typesense server, the proxy gives the same answers as the server itself.

#![cfg(test)]

#[path = "typesense/server.rs"]
mod server;
mod support;
#[path = "typesense/traffic.rs"]
mod traffic;

use std::time::{Duration, Instant};

use serde_json::{Value, json};
use server::{Request, Typesense, content, scoped};
use support::Answer;
use traffic::{LOOKALIKES, Traffic};

const SEARCHES: usize = 4000;
const SEARCHES_PER_WRITE: usize = 400;

#[tokio::test]
#[ignore = "needs a Typesense server; .ci/run starts one"]
async fn answers_through_the_proxy_equal_direct_ones() {
    let typesense = Typesense::ready().await;
    let (_, parent) = typesense.create_key().await;
    let mut traffic = Traffic::new(7, &typesense.admin_key, &parent);
    for (method, target, body) in traffic.setting_up() {
        typesense.run(method, &target, &body).await;
    }
    for pair in LOOKALIKES {
        let mut found = Vec::new();
        for query in pair {
            let target = format!("{}?{}", traffic::SEARCH, traffic::plain_query(query));
            found.push(typesense.run("GET", &target, "").await["hits"].take());
        }
        assert!(found[0] != found[1], "the server does not tell {pair:?} apart");
    }

    let rafaga = typesense.start_proxy(&[]);
    let mut tally = Tally::default();
    for number in 1..=SEARCHES {
        let request = traffic.search();
        let proxied = request.through(&rafaga).await;
        tally.count(&request, &proxied, &typesense.send(&request).await);
        if number % SEARCHES_PER_WRITE == 0 && number < SEARCHES {
            // The probe is cached before the write and changed by it, so a missed write shows.
            let (write, probe) = traffic.write(tally.writes);
            probe.through(&rafaga).await;
            let before = probe.through(&rafaga).await.assert_hit();
            let written = write.through(&rafaga).await.assert_bypass("write");
            assert!(written.status < 300, "{write:?}: {written:?}");
            let (after, direct) = (probe.through(&rafaga).await, typesense.send(&probe).await);
            assert_ne!(content(&before), content(&direct), "{write:?} changed nothing");
            tally.count(&probe, &after, &direct);
            tally.writes += 1;
        }
    }
    eprintln!("{tally:?}");
    assert_eq!(tally.differing, 0);
    assert!(tally.hits > tally.compared / 2 && tally.with_results > tally.compared / 2);
    assert!(tally.refused > 0 && tally.gzipped_hits > 0 && tally.multi_search_hits > 0);
}

#[tokio::test]
#[ignore = "needs a Typesense server; .ci/run starts one"]
async fn a_deleted_key_is_not_served_past_the_recheck() {
    const RECHECK: Duration = Duration::from_secs(2);
    let typesense = Typesense::ready().await;
    let schema = json!({ "name": "rafaga_keys", "fields": [{ "name": "t", "type": "string" }] });
    typesense.run("DELETE", "/collections/rafaga_keys", "").await;
    typesense.run("POST", "/collections", &schema.to_string()).await;
    let (id, parent) = typesense.create_key().await;
    let rafaga = typesense.start_proxy(&["--set", "credentials.recheck=2s"]);
    let searches = [parent.clone(), scoped(&parent, &json!({ "filter_by": "t:a" }))].map(|key| {
        Request::new("GET", "/collections/rafaga_keys/documents/search?q=a&query_by=t", "")
            .key(&key)
    });
    for search in &searches {
        search.through(&rafaga).await.assert_status(200);
        search.through(&rafaga).await.assert_hit();
    }

    // Not through the proxy, which would take it for a write and forget every answer.
    typesense.run("DELETE", &format!("/keys/{id}"), "").await;
    let deleted = Instant::now();
    for search in &searches {
        loop {
            let asked = deleted.elapsed();
            if search.through(&rafaga).await.status == 401 {
                break;
            }
            assert!(asked < RECHECK, "still served {asked:?} after its deletion");
            tokio::time::sleep(Duration::from_millis(20)).await;
        }
        search.through(&rafaga).await.assert_status(401);
    }
}

#[derive(Debug, Default)]
struct Tally {
    compared: usize,
    differing: usize,
    hits: usize,
    multi_search_hits: usize,
    gzipped_hits: usize,
    with_results: usize,
    refused: usize,
    writes: usize,
}

impl Tally {
    fn count(&mut self, request: &Request, proxied: &Answer, direct: &Answer) {
        let (got, expected) = (content(proxied), content(direct));
        let is_gzipped = proxied.header("content-encoding") == "gzip";
        assert!(!is_gzipped || request.has_header("accept-encoding"), "{request:?}");
        if got != expected {
            self.differing += 1;
            if self.differing <= 3 {
                eprintln!(
                    "{request:?}\n  proxied: {} {}\n  direct: {} {}",
                    got.0, got.1, expected.0, expected.1
                );
            }
        }
        let is_hit = proxied.header("x-cache") == "HIT";
        let found = |result: &Value| result["found"].as_u64() > Some(0);
        self.compared += 1;
        self.hits += usize::from(is_hit);
        self.multi_search_hits += usize::from(is_hit && got.1["results"].is_array());
        self.gzipped_hits += usize::from(is_hit && is_gzipped);
        self.with_results += usize::from(found(&expected.1) || found(&expected.1["results"][0]));
        self.refused += usize::from(direct.status == 401);
    }
}
