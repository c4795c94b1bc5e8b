//! A replay's report as one HTML page that loads nothing and runs no script.

use super::outcome::{Advice, Outcome};
use super::table;
use super::trace::Trace;

const WIDTH: f64 = 860.0;
const LEFT: f64 = 50.0;
const PLOT_HEIGHT: f64 = 300.0;
const TIMELINE_LEFT: f64 = 190.0;
const TIMELINE_ROWS: usize = 30;
const COLOURS: [&str; 8] =
    ["#e4572e", "#3a86c8", "#2a9d74", "#a06cd5", "#c99700", "#d65c9e", "#7a8691", "#17a2b8"];

fn escape(text: &str) -> String {
    crate::support::text::printable(text)
        .replace('&', "&amp;")
        .replace('<', "&lt;")
        .replace('>', "&gt;")
        .replace('"', "&quot;")
}

pub fn html(summary: &str, outcomes: &[Outcome], trace: &Trace, expiry: bool) -> String {
    let advice = Advice::of(outcomes)
        .map_or("Give several sizes to get a recommended size.".into(), |advice| {
            advice.to_string()
        });
    let cells = |tag: &str, row: &[String]| {
        let cells = row
            .iter()
            .take(table::columns(expiry))
            .map(|cell| format!("<{tag}>{}</{tag}>", escape(cell)));
        format!("<tr>{}</tr>\n", cells.collect::<String>())
    };
    let rows: String = outcomes.iter().map(|outcome| cells("td", &table::row(outcome))).collect();
    format!(
        include_str!("page.html"),
        summary = escape(summary),
        advice = escape(&advice),
        curves = curves(outcomes),
        timeline = timeline(trace),
        headings = cells("th", &table::HEADINGS.map(str::to_owned)),
        rows = rows,
        legend = table::LEGEND,
    )
}

/// Hit ratio against size, on a logarithmic axis.
fn curves(outcomes: &[Outcome]) -> String {
    let mut sizes: Vec<_> = outcomes.iter().map(|outcome| outcome.capacity).collect();
    sizes.sort_unstable();
    sizes.dedup();
    let scale =
        |outcome: Option<&super::Capacity>| outcome.map_or(0.0, |size| (size.amount() as f64).ln());
    let (least, most) = (scale(sizes.first()), scale(sizes.last()));
    let x = |size: &super::Capacity| {
        let part = if most > least { (scale(Some(size)) - least) / (most - least) } else { 0.5 };
        LEFT + 20.0 + part * (WIDTH - LEFT - 60.0)
    };
    let fifths = || outcomes.iter().map(|outcome| outcome.hit_ratio * 20.0);
    let bottom = fifths().fold(19.0, f64::min).floor() as u32 * 5;
    let top = (fifths().fold(0.0, f64::max).ceil() as u32 * 5).max(bottom + 5);
    let y =
        |percent: f64| 10.0 + PLOT_HEIGHT * (f64::from(top) - percent) / f64::from(top - bottom);

    let mut svg = format!(
        r#"<svg viewBox="0 0 {WIDTH} {}" role="img" aria-label="Hit ratio by size">"#,
        PLOT_HEIGHT + 40.0
    );
    for percent in (bottom..=top).step_by(if top - bottom > 50 { 10 } else { 5 }) {
        let y = y(percent.into());
        svg += &format!(
            r#"<path class="grid" d="M{LEFT} {y:.1}H{WIDTH}"/><text x="{}" y="{:.1}" text-anchor="end">{percent}%</text>"#,
            LEFT - 6.0,
            y + 4.0
        );
    }
    for size in &sizes {
        svg += &format!(
            r#"<text x="{:.1}" y="{}" text-anchor="middle">{size}</text>"#,
            x(size),
            PLOT_HEIGHT + 32.0
        );
    }
    let mut legend = String::new();
    let policies = outcomes.iter().filter(|outcome| Some(&outcome.capacity) == sizes.first());
    for (place, policy) in policies.map(|outcome| &outcome.policy).enumerate() {
        let (colour, name) = (COLOURS[place % COLOURS.len()], escape(policy));
        let (dashes, sample) = if place < COLOURS.len() { ("none", "━") } else { ("6 4", "┅") };
        let mut points = String::new();
        for outcome in outcomes.iter().filter(|outcome| outcome.policy == *policy) {
            let (x, percent) = (x(&outcome.capacity), 100.0 * outcome.hit_ratio);
            points += &format!("{x:.1},{:.1} ", y(percent));
            svg += &format!(
                r#"<circle cx="{x:.1}" cy="{:.1}" r="3.5" fill="{colour}"><title>{name}: {percent:.2}%</title></circle>"#,
                y(percent)
            );
        }
        svg += &format!(
            r#"<polyline points="{points}" fill="none" stroke="{colour}" stroke-width="2" stroke-dasharray="{dashes}"/>"#
        );
        legend += &format!(r#"<span><b style="color:{colour}">{sample}</b> {name}</span> "#);
    }
    format!(r#"{svg}</svg><p class="legend">{legend}</p>"#)
}

/// A row for each of the queries with most requests in bursts, in the order in which they began.
fn timeline(trace: &Trace) -> String {
    let mut queries = hashlink::LinkedHashMap::<&str, Vec<_>>::new();
    for episode in &trace.episodes {
        queries.entry(&episode.query).or_insert_with(Vec::new).push(episode);
    }
    let count = queries.len();
    let mut rows: Vec<_> = queries.into_iter().collect();
    rows.sort_by_key(|(_, episodes)| {
        std::cmp::Reverse(episodes.iter().map(|episode| episode.requests).sum::<u64>())
    });
    rows.truncate(TIMELINE_ROWS);
    rows.sort_by_key(|(_, episodes)| episodes.first().map(|episode| episode.start));
    if rows.is_empty() {
        return "<p>The detector found no burst in this log.</p>".into();
    }

    let length = trace.last.since(trace.first).as_secs_f64().max(1.0);
    let x = |time: crate::support::time::Time| {
        TIMELINE_LEFT + (WIDTH - TIMELINE_LEFT) * time.since(trace.first).as_secs_f64() / length
    };
    let foot = 18 * rows.len() + 16;
    let mut svg = format!(
        r#"<svg viewBox="0 0 {WIDTH} {}" role="img" aria-label="Bursts in time">"#,
        foot + 6
    );
    for (place, (query, own)) in rows.iter().enumerate() {
        let (top, label) = (18 * place, escape(&query.chars().take(26).collect::<String>()));
        svg += &format!(
            r#"<text x="{}" y="{}" text-anchor="end">{label}</text>"#,
            TIMELINE_LEFT - 8.0,
            top + 12
        );
        svg += &format!(r#"<path class="grid" d="M{TIMELINE_LEFT} {}H{WIDTH}"/>"#, top + 8);
        for episode in own {
            let (left, right) = (x(episode.start), x(episode.end.unwrap_or(trace.last)));
            let about = format!("{} requests from {}", episode.requests, episode.start.rfc3339());
            svg += &format!(
                r#"<rect x="{left:.1}" y="{}" width="{:.1}" height="12" rx="2" fill="{}"><title>{about}</title></rect>"#,
                top + 2,
                (right - left).max(2.0),
                COLOURS[0]
            );
        }
    }
    svg += &format!(
        r#"<text x="{TIMELINE_LEFT}" y="{foot}">{}</text><text x="{WIDTH}" y="{foot}" text-anchor="end">{}</text>"#,
        trace.first.rfc3339(),
        trace.last.rfc3339()
    );
    format!(
        "<p>{} bursts in {count} queries; the {} largest are shown.</p>{svg}</svg>",
        trace.episodes.len(),
        rows.len()
    )
}
