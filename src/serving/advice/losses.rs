//! Searches that are lost to a rule which a setting can relax.

use std::collections::BTreeMap;

use http::Method;
use http::header::{CACHE_CONTROL, SET_COOKIE};
use serde_json::Value;

use super::Missed;
use super::item::{Item, Situation, listed};
use crate::domain::engine::{Route, WriteAction};
use crate::serving::fetch::CacheRequest;
use crate::support::reason::Reason;

const SEARCHES_NEEDED: u64 = 10;
const SHARE_NEEDED: f64 = 0.1;
/// A cache that writes keep right loses some searches to them.
const SHARE_NEEDED_OF_WRITES: f64 = 0.25;
const MOST_PATHS: usize = 16;
const LONGEST_PATH: usize = 100;
/// A path that is asked for less may be a visitor's own text.
const SEARCHES_OF_A_PATH: u64 = 5;

#[derive(Default)]
pub struct Losses {
    /// By path, the anonymous searches whose answer was for one client.
    personal: BTreeMap<String, u64>,
    clock: u64,
    cutoff: u64,
    writes: u64,
}

impl Losses {
    pub fn note_reason(&mut self, reason: Reason) {
        self.clock += u64::from(reason == Reason::Clock);
        self.cutoff += u64::from(reason == Reason::UnknownCutoff);
    }

    pub fn note_miss(&mut self, request: &CacheRequest, missed: &Missed) {
        self.writes += u64::from(missed.was_invalidated || missed.stored == Err(Reason::Settling));
        let Err(reason) = missed.stored else { return };
        self.note_reason(reason);
        let (headers, path) = (missed.response.headers(), request.http.uri().path());
        let is_personal = matches!(reason, Reason::Private | Reason::SetCookie | Reason::NoCache)
            && (headers.contains_key(CACHE_CONTROL) || headers.contains_key(SET_COOKIE))
            && request.lookup.credential.is_none()
            && missed.response.status() == 200
            && !request.planned().caches_anonymous();
        let has_room = self.personal.len() < MOST_PATHS || self.personal.contains_key(path);
        if is_personal && has_room && path.len() <= LONGEST_PATH && !path.contains(['*', ';']) {
            *self.personal.entry(path.to_owned()).or_default() += 1;
        }
    }

    pub fn advise(&self, situation: &Situation, is_key_refused: bool) -> Vec<Item> {
        let counts = |lost, needed| lost >= SEARCHES_NEEDED && situation.share(lost) >= needed;
        let item = |id, lost, rest: &str| {
            Item::new(id, situation.share(lost), format!("{} {rest}", situation.of_searches(lost)))
        };
        let mut items = Vec::from_iter(self.personal(situation));
        if counts(self.clock, SHARE_NEEDED) && situation.engine().clock.lifetime.is_zero() {
            let rest = "depend on the clock, and are never cached. With clock.lifetime they are, and their \"now\" may be up to a minute old.";
            items.push(item("clock", self.clock, rest).set("clock.lifetime", "1m"));
        }
        if counts(self.cutoff, SHARE_NEEDED) {
            let rest = "were not stored, since they may have been cut off and the index's searchCutoffMs can't be read. \
                Give the proxy a key with settings.get in watch.headers, or state the cutoff; if an index has a lower one, incomplete answers will be cached.";
            items.push(item("cutoff", self.cutoff, rest).set("meilisearch.cutoff", "1500ms"));
        }
        if counts(self.writes, SHARE_NEEDED_OF_WRITES) {
            let lost = |rest: &str| {
                item("writes", self.writes, &format!("missed because of a write. {rest}"))
            };
            if is_key_refused {
                items.push(lost("The engine will not show the proxy its tasks or settings; give it a key that may read them, in watch.headers."));
            } else if situation.engine().writes.action != WriteAction::Invalidate {
                // The operator has already chosen what writes may cost.
            } else if situation.engine().can_predict() {
                let rest = "With predict, a write invalidates only the answers that its documents may change; counts and scores in the others may be a little old.";
                items.push(lost(rest).set("writes.action", "predict"));
            } else {
                let rest =
                    "These settings keep answers through a write, which may then take 30s to show.";
                items.push(lost(rest).set("writes.action", "ignore").set("writes.within", "30s"));
            }
        }
        items
    }

    fn personal(&self, situation: &Situation) -> Option<Item> {
        let frequent = || self.personal.iter().filter(|(_, lost)| **lost >= SEARCHES_OF_A_PATH);
        let lost: u64 = frequent().map(|(_, lost)| lost).sum();
        if lost < SEARCHES_NEEDED || situation.share(lost) < SHARE_NEEDED {
            return None;
        }
        let mut routes = situation.engine().routes.clone();
        for (path, _) in frequent() {
            // Only the first route that matches applies, so a new one would hide, or be hidden by, an old one.
            let path = if situation.hides_queries { "*" } else { path };
            match situation.planner.route(Some(&Method::GET), path) {
                Some(place) => routes[place].cache_anonymous = true,
                None if routes.last().is_some_and(|last| last.path == path) => {}
                None => routes.push(Route {
                    path: path.into(),
                    cache_anonymous: true,
                    ..Route::default()
                }),
            }
        }
        let paths = match situation.hides_queries {
            true => String::new(),
            false => format!(" on {}", listed(frequent().map(|(path, _)| path))),
        };
        let message = format!(
            "{}{paths} came from visitors with no login, but their answers said private or no-cache, or set a cookie. \
             With cache_anonymous such visitors share them, and only the first gets the cookie; check in shadow mode that the pages hold nothing personal.",
            situation.of_searches(lost)
        );
        let routes: Vec<_> = routes.iter().map(briefly).collect();
        Some(Item::new("private", situation.share(lost), message).set("routes", routes))
    }
}

/// Without the keys that have their defaults.
fn briefly(route: &Route) -> Value {
    let [mut own, defaults] =
        [route, &Route::default()].map(|route| serde_json::to_value(route).unwrap_or_default());
    own.as_object_mut()
        .into_iter()
        .for_each(|members| members.retain(|key, value| defaults[key] != *value));
    own
}
