//! Invalidation by itself: no listener, and no backend.

use std::sync::Arc;
use std::time::Duration;

use super::invalidator::Part;
use super::{Invalidator, Sweeper};
use crate::config::Config;
use crate::domain::cache::{Cache, sample_entry};
use crate::domain::engine::Planner;
use crate::domain::query::Scope;
use crate::domain::validity::{AffectedScopes, Detail, Selector, Validity};
use crate::support::time::{Clock, Time};

const SETTLE: Duration = Duration::from_secs(2);

fn invalidator() -> (Arc<Invalidator>, Clock) {
    let clock = Clock::manual(Time::from_secs(1000));
    (Arc::new(Invalidator::new(None, None, clock.clone())), clock)
}

fn part(target: &str) -> [Part; 1] {
    [Part { name: target.into(), reach: AffectedScopes::Scopes(vec![Scope::target(target)]) }]
}

#[tokio::test]
async fn a_write_outdates_what_it_reaches_and_holds_it_until_it_has_settled() {
    let (invalidator, clock) = invalidator();
    let [near, far] =
        ["/a", "/b"].map(|target| sample_entry(target, invalidator.stamp(), clock.now()));
    invalidator.invalidate(&part("/a"), SETTLE, Detail::default()).await;
    assert_eq!(invalidator.review(&near, clock.now()), Validity::Invalidated);
    assert_eq!(invalidator.review(&far, clock.now()), Validity::Good);
    assert!(invalidator.is_blocked(&near.value) && !invalidator.is_blocked(&far.value));

    clock.advance(SETTLE);
    assert_eq!(invalidator.holds(), []);
    assert!(!invalidator.is_blocked(&near.value));
}

#[tokio::test]
async fn a_commit_releases_only_the_writes_from_before_it_began() {
    let (invalidator, _) = invalidator();
    let early = invalidator.stamp();
    invalidator.invalidate(&part("/a"), SETTLE, Detail::default()).await;
    invalidator.commit(&part("/a"), early).await;
    assert_eq!(invalidator.holds().len(), 1);
    invalidator.commit(&part("/a"), invalidator.stamp()).await;
    assert_eq!(invalidator.holds().len(), 0);
}

#[tokio::test]
async fn a_purge_frees_the_entries_that_it_selects() {
    let ((invalidator, clock), config) = (invalidator(), Config::default());
    let cache = Arc::new(Cache::new(&config.cache(), clock.now()));
    for target in ["/shop/1", "/shop/2", "/blog"] {
        let entry = Arc::new(sample_entry(target, invalidator.stamp(), clock.now()));
        cache.insert(&entry, clock.now()).unwrap();
    }
    let sweeper = Arc::new(Sweeper::new(cache.clone(), invalidator, clock));
    sweeper
        .purge(vec![Selector::Prefix("/shop".into())], false, &Planner::new(config.engine()))
        .await;
    let left: Vec<_> = cache.entries().map(|entry| entry.value.subject.target.clone()).collect();
    assert_eq!(left, [Box::from("/blog")]);
}
