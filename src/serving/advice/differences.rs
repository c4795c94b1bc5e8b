//! What to do about hits that differed from the backend's answers.

use super::item::{Item, OLD_ANSWERS, Situation, WRONG_ANSWERS, extended, listed};
use crate::adapters::telemetry::AuditReport;
use crate::domain::engine::{Source, WriteAction};
use crate::serving::audit::Culprit;
use crate::support::units::span;

const CHANGES_NEEDED: u64 = 10;
const SHARE_NEEDED: f64 = 0.02;

pub fn advise(situation: &Situation, report: &AuditReport, culprits: &[Culprit]) -> Vec<Item> {
    let shared = (!culprits.is_empty()).then(|| wrongly_shared(situation, report, culprits));
    // Until the key is right, other differences may have the same cause.
    shared.or_else(|| changed(situation, report)).into_iter().collect()
}

fn wrongly_shared(situation: &Situation, report: &AuditReport, culprits: &[Culprit]) -> Item {
    let message = format!(
        "Answers differ by the {}, which the key leaves out, so one visitor can get another's answer: {} of {} \
         compared hits were wrong. These settings key on it, at the price of an entry for each value.",
        listed(culprits.iter().map(|culprit| &culprit.0)),
        report.wrongly_shared,
        report.compared
    );
    let mut item = Item::new("differs", WRONG_ANSWERS, message);
    let (normalize, credentials) = (&situation.engine().normalize, &situation.engine().credentials);
    let names = |source, is_ordinary: Option<bool>| -> Vec<_> {
        let features =
            culprits.iter().map(|culprit| &culprit.0).filter(|feature| feature.source == source);
        features
            .filter(|feature| is_ordinary.is_none_or(|is| is == feature.is_ordinary()))
            .map(|feature| &feature.name)
            .collect()
    };
    // An unknown header may name a person, and a credential's value is never logged.
    for (key, list, is_ordinary) in [
        ("normalize.key_headers", &normalize.key_headers, true),
        ("credentials.headers", &credentials.headers, false),
    ] {
        let more = names(Source::Header, Some(is_ordinary));
        if !more.is_empty() {
            item = item.set(key, extended(list, more));
        }
    }
    for (key, list, source) in [
        ("normalize.ignore_cookies", &normalize.ignore_cookies, Source::Cookie),
        ("normalize.ignore_params", &normalize.ignore_params, Source::Param),
    ] {
        let ignored = names(source, None);
        let fits = |pattern: &&String| {
            ignored.iter().any(|name| crate::domain::query::wildcard_match(pattern, name))
        };
        let kept: Vec<_> = list.iter().filter(|pattern| !fits(pattern)).cloned().collect();
        if kept.len() < list.len() {
            item = item.set(key, kept);
        }
        if !names(source, Some(true)).is_empty() {
            item = item.set("normalize.ignore_tracking", false);
        }
    }
    if !names(Source::Spelling, None).is_empty() {
        item = item.set("normalize.text", "exact");
        if normalize.strip_accents || normalize.sort_terms {
            item = item.set("normalize.strip_accents", false).set("normalize.sort_terms", false);
        }
    }
    item
}

/// Under `predict` or `ignore`, some old answers are the price that the operator chose.
fn changed(situation: &Situation, report: &AuditReport) -> Option<Item> {
    let AuditReport { data_changed, compared, .. } = *report;
    let is_frequent =
        data_changed >= CHANGES_NEEDED && data_changed as f64 >= SHARE_NEEDED * compared as f64;
    let is_chosen = situation.engine().writes.action != WriteAction::Invalidate;
    if !is_frequent || is_chosen || situation.settings.is_watching {
        return None;
    }
    let evidence = format!(
        "{data_changed} of {compared} compared hits were out of date, so the data changes without the proxy"
    );
    let item = |mend| Item::new("changes", OLD_ANSWERS, format!("{evidence}. {mend}"));
    Some(if situation.engine().has_counter() {
        let mend = "With --watch, a change shows within two seconds, for one request a second; give it a key in watch.headers if the engine needs one.";
        item(mend.into()).set("watch.enabled", true)
    } else {
        let ttl = span::show(std::time::Duration::from_secs(
            (situation.settings.ttl.as_secs() / 5).max(1),
        ));
        let mend = format!(
            "A lifetime of {ttl} makes that rarer, and costs hits; watch.target can name a page that changes with the data instead."
        );
        item(mend).set("dynamic.ttl", ttl.clone()).set("static.refresh", ttl)
    })
}
