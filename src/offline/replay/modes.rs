//! The ways of keeping answers fresh, and when each of them gives an answer up.

use std::time::Duration;

use super::changes::{Changes, NEVER};
use super::conditions::Conditions;
use crate::domain::query::Key;
use crate::support::time::{Time, millis};

/// A watch gives up on an index that has changed at this many looks in a row.
const RESTLESS_LOOKS: u32 = 10;
/// Changes are periodic, so an index that is not restless within this many never will be.
const LOOKS_TRIED: usize = 1000;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Mode {
    Invalidate,
    Predict,
    Ignore,
    /// The changes go around the proxy.
    Watch,
}

impl Mode {
    pub const ALL: [Self; 4] = [Self::Invalidate, Self::Predict, Self::Ignore, Self::Watch];

    pub fn label(self) -> &'static str {
        ["invalidate", "predict", "ignore", "watch"][self as usize]
    }
}

/// One mode, facing the changes of one replay.
#[derive(Clone)]
pub struct Rule {
    mode: Mode,
    changes: Changes,
    within: Option<Duration>,
    longest: Duration,
    interval: Duration,
    /// When the watch falls back to the tiers' lifetimes. Even writes that are this close never
    /// leave it the three still looks that it needs to resume.
    pub restless_from: Time,
}

impl Rule {
    pub fn new(mode: Mode, changes: &Changes, conditions: &Conditions) -> Self {
        let Conditions { within, longest, interval, .. } = *conditions;
        let changes = changes.clone();
        let rule = Self { mode, changes, within, longest, interval, restless_from: NEVER };
        let restless_from = if mode == Mode::Watch { rule.first_restless_look() } else { NEVER };
        Self { restless_from, ..rule }
    }

    /// The lifetimes of an answer that is fetched at `born`, given the tiers' own.
    pub fn lifetimes(&self, tiers: [Duration; 3], born: Time) -> [Duration; 3] {
        tiers.map(
            |lifetime| if self.is_watching(born) { lifetime.max(self.longest) } else { lifetime },
        )
    }

    /// While it is, an answer that has not been dropped needs no refresh.
    pub fn is_watching(&self, now: Time) -> bool {
        self.mode == Mode::Watch && now < self.restless_from
    }

    /// From when the answer for `key` that was fetched at `born` may not be served, even stale.
    pub fn dropped_at(&self, key: Key, born: Time) -> Time {
        let spared_until = || self.within.map_or(NEVER, |most| self.changes.next(born) + most);
        match self.mode {
            Mode::Invalidate => self.changes.next(born),
            Mode::Predict => self.changes.next_touching(key, born).min(spared_until()),
            Mode::Ignore => spared_until(),
            Mode::Watch if self.is_watching(born) => self.next_changed_look(born),
            Mode::Watch => NEVER,
        }
    }

    /// A look can't tell when since the last one the index changed, so it also drops the answers
    /// that were fetched between the change and the look.
    fn next_changed_look(&self, after: Time) -> Time {
        let (start, interval) = (self.changes.start, millis(self.interval).max(1));
        let look = |number: u64| start + Duration::from_millis(number.saturating_mul(interval));
        let change = self.changes.next(look(millis(after.since(start)) / interval));
        look(millis(change.since(start)).div_ceil(interval))
    }

    fn first_restless_look(&self) -> Time {
        let (mut look, mut in_a_row) = (self.changes.start, 0);
        for _ in 0..LOOKS_TRIED {
            let next = self.next_changed_look(look);
            in_a_row = if next.since(look) <= self.interval { in_a_row + 1 } else { 1 };
            if in_a_row == RESTLESS_LOOKS {
                return next;
            }
            look = next;
        }
        NEVER
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::offline::replay::{Rate, TimeOfDay};

    fn key(id: u32) -> Key {
        Key::of(&[&id.to_le_bytes()])
    }

    fn writes(rate: &str, touched: f64) -> Changes {
        Changes { start: Time(0), writes: Some(Rate::parse(rate).unwrap()), touched, rebuild: None }
    }

    fn rule(mode: Mode, changes: &Changes, within: Option<u64>) -> Rule {
        let config = crate::config::Config::default();
        let conditions = Conditions {
            cache: config.cache(),
            stale: config.stale,
            refresh: config.refresh,
            preloaded: vec![],
            warm_up: 0,
            expiry: true,
            static_share: 0.5,
            within: within.map(Duration::from_secs),
            longest: Duration::from_secs(86_400),
            interval: Duration::from_secs(1),
        };
        Rule::new(mode, changes, &conditions)
    }

    #[test]
    fn within_bounds_a_spared_answer_from_the_first_write_after_its_fetch() {
        let changes = writes("1/min", 0.0);
        let dropped = |within| {
            Mode::ALL.map(|mode| rule(mode, &changes, within).dropped_at(key(1), Time(30_000)))
        };
        assert_eq!(dropped(None), [Time(90_000), NEVER, NEVER, Time(90_000)]);
        assert_eq!(dropped(Some(100)), [90, 190, 190, 90].map(Time::from_secs));
    }

    #[test]
    fn each_write_touches_the_stated_share_of_answers() {
        for (share, after_one, after_ten) in [(0.1, 1000, 6513), (1.0, 10_000, 10_000)] {
            let rule = rule(Mode::Predict, &writes("1/s", share), None);
            for (seconds, expected) in [(1, after_one), (10, after_ten)] {
                let is_dropped = |&id: &u32| rule.dropped_at(key(id), Time(0)).0 < seconds * 1000;
                let dropped = (0..10_000).filter(is_dropped).count();
                assert!(dropped.abs_diff(expected) < 150, "{dropped} after {seconds} s");
            }
        }
    }

    #[test]
    fn a_rebuild_comes_each_day_and_touches_everything() {
        let rebuild = Some(TimeOfDay::parse("03:00").unwrap());
        let rule = rule(Mode::Predict, &Changes { rebuild, ..writes("1/s", 0.0) }, None);
        let hour = |hours: u64| Time::from_secs(hours * 3600);
        let dropped = [0, 3, 26, 28].map(|born| rule.dropped_at(key(1), hour(born)));
        assert_eq!(dropped, [3, 27, 27, 51].map(hour));
    }

    #[test]
    fn a_watch_drops_answers_at_the_next_look_until_ten_in_a_row_see_a_change() {
        let calm = rule(Mode::Watch, &writes("1/5s", 0.0), None);
        let dropped = [0, 2700, 3000].map(|born| calm.dropped_at(key(1), Time(born)));
        assert_eq!((dropped, calm.restless_from), ([3, 3, 8].map(Time::from_secs), NEVER));

        let restless = rule(Mode::Watch, &writes("1/s", 0.0), None);
        let tiers = [Duration::from_secs(9); 3];
        assert_eq!(restless.restless_from, Time::from_secs(10));
        assert_eq!(restless.lifetimes(tiers, Time::from_secs(9)), [restless.longest; 3]);
        assert_eq!(restless.lifetimes(tiers, Time::from_secs(10)), tiers);
        assert_eq!(restless.dropped_at(key(1), Time::from_secs(10)), NEVER);
    }
}
