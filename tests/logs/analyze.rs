//! `rafaga analyze`.

use serde_json::json;

use crate::{Folder, analyze, run, timed};

#[test]
fn queries_and_terms_are_counted_at_each_level_of_normalization() {
    let log = "red shoes\nRed  Shoes\nred shoes\nshoes red\ncafé\ncafe\nred OR red\nhat\n";
    let report = analyze(log, &[]);
    let (queries, terms) = (&report["queries"], &report["terms"]);
    let counts = |of: &serde_json::Value| json!([of["volume"], of["distinct"], of["one_offs"]]);
    assert_eq!((counts(queries), counts(terms)), (json!([8, 6, 5]), json!([12, 5, 3])));
    assert_eq!(queries["as_sent"], json!({"distinct": 7, "ceiling": 0.125}));
    assert_eq!(queries["ceiling"], 0.25);
    assert_eq!(queries["loosest"], json!({"distinct": 4, "ceiling": 0.5}));
    assert_eq!(terms["loosest"]["distinct"], 4);
    assert_eq!(terms["top"][0], json!({"text": "red", "requests": 5}));
}

#[test]
fn the_zipf_slope_of_a_harmonic_log_is_one() {
    let log: String = (1..=6).map(|rank| format!("q{rank}\n").repeat(60 / rank)).collect();
    assert_eq!(analyze(log, &[])["queries"]["zipf_slope"], 1.0);
}

#[test]
fn permanent_periodic_and_bursting_queries_are_told_apart() {
    let steady = (0..7 * 86_400).step_by(600).map(|second| (second, "weather"));
    let daily = (0..7).flat_map(|day| (0..30).map(move |n| (day * 86_400 + 43_200 + n, "lunch")));
    let burst = (0..300).map(|n| (2 * 86_400 + 3600 + n, "quake"));
    let log = timed(steady.chain(daily).chain(burst).chain([(9, "rare"), (400_000, "rare")]));
    let report = analyze(&log, &[]);
    for figures in [&report["queries"], &report["terms"]] {
        assert_eq!(figures["permanent"]["top"], json!([{"text": "weather", "requests": 1008}]));
        let lunch = json!([{"text": "lunch", "requests": 210, "period": "day"}]);
        assert_eq!(figures["periodic"]["top"], lunch);
        let quake = json!([{"text": "quake", "requests": 300, "peak": "2024-02-03T01:00:00Z"}]);
        assert_eq!(figures["bursting"]["top"], quake);
    }
    assert!(run("analyze", log, &[]).1.contains("210  lunch  (every day)"));
}

#[test]
fn control_characters_do_not_reach_the_terminal() {
    let (_, text, _) = run("analyze", "/search?q=%1B[2Jtea\n", &[]);
    assert!(text.contains("\\u{1b}[2Jtea") && !text.contains('\x1b'), "{text}");
}

#[test]
fn term_caches_are_compared_and_memory_is_split() {
    let folder = Folder::new();
    let sizes = folder.file("sizes", "term\tbytes\nBig\t100\na\t50\nb\t50\nrare\t800\nunused\t7\n");
    let half = "big\nbig\nbig\nbig\na\nb\na\nb\na b\nrare\n";
    let flags = ["--term-sizes", &sizes, "--costs", "10,100", "--memory", "2000B"];
    let report = analyze(half.repeat(2), &flags);
    let cache = &report["term_cache"];
    let at_100_bytes = &cache["hit_ratios"][3];
    let hits_of_11 = |policy| (at_100_bytes[policy].as_f64().unwrap() * 11.0).round();
    assert_eq!(at_100_bytes["bytes"], 100);
    assert_eq!(["qtf", "qtfdf", "lru", "lfu"].map(hits_of_11), [4.0, 6.0, 7.0, 7.0]);
    assert_eq!(cache["splits"][0]["mean_cost"], 10.0);
    assert_eq!(cache["splits"][20]["answer_hit_ratio"], 0.4);

    let small_answers = timed((0..).zip(half.repeat(2).lines().map(|q| format!("{q}\t400"))));
    let best = &analyze(small_answers, &flags)["term_cache"]["best_split"];
    assert_eq!(json!([best["answers_percent"], best["mean_cost"]]), json!([100, 1.0]));

    let broken = folder.file("broken", "big\t100\na\tmany\n");
    let (code, _, errors) = run("analyze", half, &["--term-sizes", &broken]);
    assert!(code == 1 && errors.contains("broken:2: expected a term"), "{errors}");
}
