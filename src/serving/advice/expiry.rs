//! Answers that ran out, and came back the same.

use super::item::{Item, Situation};
use crate::support::units::span;

const UNCHANGED_NEEDED: u64 = 20;
const SHARE_NEEDED: f64 = 0.05;

#[derive(Default)]
pub struct Expiry {
    expired: u64,
    unchanged: u64,
}

impl Expiry {
    pub fn note(&mut self, is_unchanged: bool) {
        self.expired += 1;
        self.unchanged += u64::from(is_unchanged);
    }

    pub fn advise(&self, situation: &Situation) -> Option<Item> {
        let Self { expired, unchanged } = *self;
        let share = situation.share(unchanged);
        let is_usual = unchanged >= UNCHANGED_NEEDED && unchanged * 10 >= expired * 9;
        if !is_usual || share < SHARE_NEEDED || situation.settings.is_watching {
            return None;
        }
        let evidence = format!("{unchanged} of {expired} answers that expired came back unchanged");
        let item = |mend| Item::new("expiry", share, format!("{evidence}. {mend}"));
        Some(if situation.engine().has_counter() {
            let mend = "With --watch they last until the index changes, for one request a second; give it a key in watch.headers if the engine needs one.";
            item(mend.into()).set("watch.enabled", true)
        } else {
            let ttl = span::show(situation.settings.ttl.saturating_mul(4));
            let mend = format!(
                "A dynamic.ttl of {ttl} saves most of those fetches, but a change that goes around the proxy may then take that long to show."
            );
            item(mend).set("dynamic.ttl", ttl)
        })
    }
}
