//! Logs that are out of order, or whose times have no date.

use serde_json::json;

use crate::{analyze, learn, run, timed};

#[test]
fn a_request_far_out_of_order_is_kept_and_reported() {
    let log = timed((1..40_000).chain([0]).map(|second| (second, "tea")));
    let (_, report, errors) = run("analyze", log, &[]);
    assert!(report.starts_with("searches  40000 "), "{report}");
    assert!(errors.contains("too far out of order"), "{errors}");
}

#[test]
fn a_long_log_with_the_newest_first_gives_the_same_report() {
    let row = |n: u64| (n, format!("q{}\t{}", if n > 65_000 { 9 } else { n % 7 }, 500 + n % 7));
    let (oldest_first, newest_first) =
        (timed((0..70_000).map(row)), timed((0..70_000).rev().map(row)));
    assert_eq!(analyze(&newest_first, &[]), analyze(&oldest_first, &[]));
    assert_eq!(learn(&newest_first, &[]).0, learn(&oldest_first, &[]).0);
}

#[test]
fn a_long_first_day_does_not_hide_that_the_newest_come_first() {
    let log = "2024-02-02,tea\n".repeat(35_000) + &"2024-02-01,tea\n".repeat(1000);
    assert_eq!(analyze(log, &[])["span"]["seconds"], 86_400);
}

#[test]
fn long_logs_that_were_joined_are_refused() {
    let log = timed((0..35_000).chain(0..1000).map(|second| (second, "tea")));
    let (code, report, errors) = run("replay", log, &[]);
    assert!(code == 1 && report.is_empty() && errors.contains("separate logs"), "{errors}");
}

#[test]
fn times_of_day_pass_midnight_in_the_logs_own_order() {
    let clocks = ["09:00:00", "9:00:02", "09:00:01", "10:00", "5:00 PM", "23:00", "08:00", "09:30"];
    let rows = clocks.map(|clock| format!("{clock},tea\n"));
    let reversed: String = rows.iter().rev().cloned().collect();
    for log in
        [rows.concat(), format!("time,query\n{reversed}"), format!("Zeit,Suche\n{}", rows.concat())]
    {
        let report = analyze(&log, &[]);
        assert_eq!(
            json!([report["requests"], report["span"]["seconds"]]),
            json!([8, 88_200]),
            "{log}"
        );
        assert!(run("analyze", log, &[]).2.contains("the times have no date"));
    }
}
