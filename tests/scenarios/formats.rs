//! What users stored with a release opens whole. A fixture is never changed, only added to.

use std::path::Path;
use std::sync::Arc;
use std::time::{Duration, UNIX_EPOCH};

use rafaga::unstable::Clock;
use rafaga::unstable::parsers::Event;

use crate::support::{Backend, Rafaga, Site};

const FIXTURES: &str = concat!(env!("CARGO_MANIFEST_DIR"), "/tests/fixtures");

/// The fixture is for this backend, and of this second.
const SAVED_WITH: &str = "state.dir = 'state'\nupstream.urls = ['http://127.0.0.1:18400']";
const SAVED_AT: u64 = 1_797_753_093;
const EXTRAS_SAVED_AT: u64 = 1_798_161_520;

#[tokio::test]
async fn a_state_folder_of_format_1() {
    // It was saved when `plain` was the default, and opens under that and under today's.
    open_state_folder("", "/search?q=green+tea").await;
    open_state_folder(crate::support::PLAIN, "/search?q=Green+Tea").await;
}

async fn open(name: &str, second: u64, settings: &str) -> Site {
    let folder = Arc::new(tempfile::tempdir().unwrap());
    std::fs::create_dir(folder.path().join("state")).unwrap();
    for file in std::fs::read_dir(Path::new(FIXTURES).join(name)).unwrap().flatten() {
        std::fs::copy(file.path(), folder.path().join("state").join(file.file_name())).unwrap();
    }
    let clock = Clock::manual((UNIX_EPOCH + Duration::from_secs(second)).into());
    Site::assemble(
        &format!("{settings}{SAVED_WITH}"),
        Arc::new(Backend::start().await),
        clock,
        folder,
    )
    .await
}

#[tokio::test]
async fn a_snapshot_of_format_1_with_an_overdue_write_and_the_watch_s_counter() {
    let site = open("state-1-extras", EXTRAS_SAVED_AT + 5, "").await;
    site.get("/search?q=tea").header("cache-control", "only-if-cached").await.assert_hit();
    let (ledger, now) = (&site.server.services.invalidator.ledger, site.clock.now());
    assert_eq!(ledger.state(now).overdue(now).len(), 1);
}

#[test]
fn the_stages_of_a_write_in_format_1_are_read_and_written_alike() {
    for line in include_str!("../fixtures/write-life-1.jsonl").lines() {
        let event: Event = serde_json::from_str(line).unwrap();
        assert_eq!(serde_json::to_string(&event).unwrap(), line);
    }
}

async fn open_state_folder(settings: &str, spelling: &'static str) {
    let site = open("state-1", SAVED_AT + 5, settings).await;
    // Nothing may go to the old upstream's port, whatever listens there now.
    let ask = |target| site.get(target).header("cache-control", "only-if-cached");

    let hit = ask(spelling).await.assert_hit();
    assert_eq!(hit.header("age"), "5");
    assert_eq!(
        (&*hit.text(), hit.header("content-type")),
        (r#"{"hits":["sencha"]}"#, "application/json")
    );
    assert_eq!(
        ask("/long?q=a").header("x-shop", "1").await.assert_hit().text(),
        "tea ".repeat(200)
    );
    ask("/long?q=a").header("x-shop", "2").await.assert_status(504);
    ask("/search?q=purged").await.assert_status(504);
}

#[tokio::test]
async fn a_preload_list_of_format_1() {
    let settings = format!("engine = 'meilisearch'\nstatic.preload = '{FIXTURES}/preload-1.txt'");
    let site = Site::with(&settings).await;
    site.get("/indexes/teas/search?q=green+tea").await.assert_detail("static");
    site.post("/indexes/teas/search", r#"{"q":"sencha"}"#).await.assert_detail("static");
    site.post("/multi-search", r#"{"queries":[]}"#)
        .header("origin", "https://shop")
        .await
        .assert_detail("static");
}

#[test]
fn a_settings_file_of_format_1_keeps_every_value() {
    let path = format!("{FIXTURES}/settings-1.toml");
    let old: toml::Table = std::fs::read_to_string(&path).unwrap().parse().unwrap();
    let now: toml::Table = Rafaga::run(&["check", "--config", &path]).success().parse().unwrap();
    fn holds(old: &toml::Value, now: &toml::Value) -> bool {
        match (old, now) {
            (toml::Value::Table(old), now) => {
                old.iter().all(|(key, old)| now.get(key).is_some_and(|now| holds(old, now)))
            }
            (toml::Value::Array(old), toml::Value::Array(now)) => {
                old.len() == now.len() && old.iter().zip(now).all(|(old, now)| holds(old, now))
            }
            _ => old == now,
        }
    }
    assert!(holds(&old.into(), &now.into()));
}
