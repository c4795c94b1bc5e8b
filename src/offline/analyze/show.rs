//! The report as text for a terminal.

use std::time::Duration;

use bytesize::ByteSize;

use super::figures::{Figures, Listed};
use super::term_cache::TermCache;
use super::{Report, ratio};
use crate::support::text::printable;
use crate::support::units::span;

const LONGEST_TEXT: usize = 70;

impl Report {
    pub fn text(&self) -> String {
        let mut sections = vec![self.volume(), self.table()];
        sections.push(listing("most frequent queries", &self.queries.top));
        sections.push(listing("most frequent terms", &self.terms.top));
        let Figures { permanent, periodic, bursting, volume, .. } = &self.queries;
        for (name, group) in
            [("permanent", permanent), ("periodic", periodic), ("bursting", bursting)]
        {
            sections.extend(group.as_ref().map(|group| {
                let share = percent(ratio(group.requests, *volume));
                let heading =
                    format!("{name} queries: {}, with {share} of searches", group.distinct);
                listing(&heading, &group.top)
            }));
        }
        if permanent.is_none() {
            sections.push(vec!["The log is too short, or has no times, to show patterns.".into()]);
        }
        sections.extend(self.term_cache.iter().flat_map(|cache| [policies(cache), splits(cache)]));
        sections.iter().map(|lines| lines.join("\n") + "\n").collect::<Vec<_>>().join("\n")
    }

    fn volume(&self) -> Vec<String> {
        let (requests, skipped) = (self.summary.requests, self.summary.skipped);
        let mut lines = vec![format!("searches  {requests} (lines skipped: {skipped})")];
        if let Some(times) = &self.span {
            let length = span::show(Duration::from_secs(times.seconds));
            lines.push(format!("time      {} to {} ({length})", times.first, times.last));
            lines.push(format!("rate      {:.2} a minute", 60.0 * ratio(requests, times.seconds)));
        }
        let held = |bytes| format!("answers   {} would hold them all", ByteSize(bytes));
        lines.extend(self.answer_bytes.map(held));
        lines
    }

    fn table(&self) -> Vec<String> {
        let row = |name: &str, cell: fn(&Figures) -> Option<String>| {
            let [queries, terms] = [&self.queries, &self.terms]
                .map(|figures| cell(figures).unwrap_or_else(|| "-".into()));
            format!("{name:<36} {queries:>10} {terms:>10}")
        };
        vec![
            format!("{:<36} {:>10} {:>10}", "", "queries", "terms"),
            row("volume", |figures| Some(figures.volume.to_string())),
            row("distinct", |figures| Some(figures.in_force.distinct.to_string())),
            row("one-offs", |figures| Some(figures.one_offs.to_string())),
            row("  as a share of volume", |figures| {
                Some(percent(ratio(figures.one_offs, figures.volume)))
            }),
            row("Zipf slope", |figures| Some(format!("{:.2}", figures.zipf_slope?))),
            row("hit ratio of an infinite cache", |figures| {
                Some(percent(figures.in_force.ceiling))
            }),
            row("  with no normalization", |figures| Some(percent(figures.as_sent?.ceiling))),
            row("  with the loosest normalization", |figures| {
                Some(percent(figures.loosest.ceiling))
            }),
            row("permanent", |figures| Some(figures.permanent.as_ref()?.distinct.to_string())),
            row("periodic", |figures| Some(figures.periodic.as_ref()?.distinct.to_string())),
            row("bursting", |figures| Some(figures.bursting.as_ref()?.distinct.to_string())),
        ]
    }
}

fn percent(ratio: f64) -> String {
    format!("{:.1}%", ratio * 100.0)
}

fn listing(heading: &str, items: &[Listed]) -> Vec<String> {
    let lines = items.iter().map(|item| {
        let text = match item.text.char_indices().nth(LONGEST_TEXT) {
            _ if item.text.is_empty() => "(no text)".into(),
            Some((end, _)) => printable(&item.text[..end]) + "...",
            None => printable(&item.text),
        };
        let period = item.period.map(|period| format!("  (every {period})"));
        let peak = item.peak.as_ref().map(|peak| format!("  (peak at {peak})"));
        format!("{:>10}  {text}{}", item.requests, period.or(peak).unwrap_or_default())
    });
    [heading.to_owned()].into_iter().chain(lines).collect()
}

fn policies(cache: &TermCache) -> Vec<String> {
    let row = |cells: [&str; 5]| cells.map(|cell| format!("{cell:>10}")).join(" ");
    let mut lines = vec![
        format!(
            "hit ratios of a cache of terms (all take {}; {} have no size)",
            ByteSize(cache.term_bytes),
            cache.terms_without_size
        ),
        row(["size", "Qtf", "QtfDf", "LRU", "LFU"]),
    ];
    lines.extend(cache.hit_ratios.iter().map(|ratios| {
        let [qtf, qtfdf, lru, lfu] =
            [ratios.qtf, ratios.qtfdf, ratios.lru, ratios.lfu].map(percent);
        row([&ByteSize(ratios.bytes).to_string(), &qtf, &qtfdf, &lru, &lfu])
    }));
    lines
}

fn splits(cache: &TermCache) -> Vec<String> {
    let row = |cells: [&str; 4]| cells.map(|cell| format!("{cell:>12}")).join(" ");
    let best = cache.best_split.map_or(0, |best| best.answers_percent);
    let mut lines = vec![
        format!("best split of {}: {best}% answers, {}% terms", ByteSize(cache.memory), 100 - best),
        row(["answers", "answer hits", "term hits", "mean cost"]),
    ];
    let shown = cache.splits.iter();
    let shown =
        shown.filter(|split| split.answers_percent % 25 == 0 || split.answers_percent == best);
    lines.extend(shown.map(|split| {
        let [answers, terms] = [split.answer_hit_ratio, split.term_hit_ratio].map(percent);
        let (share, cost) =
            (format!("{}%", split.answers_percent), format!("{:.1}", split.mean_cost));
        row([&share, &answers, &terms, &cost])
    }));
    lines
}
