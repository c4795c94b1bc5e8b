//! Reports of a query and its count.

use serde_json::json;

use crate::{analyze, learn, run, top};

#[test]
fn a_count_is_a_weight_however_the_report_is_laid_out() {
    for report in [
        "query,count\noak desk,1200\nlamp,30\nrug,4\n",
        "cnt;q\n4;rug\n1.200;oak desk\n30;lamp\n",
        "oak desk,1200\nlamp,30\nrug,4\n",
        "1200\toak desk\n30\tlamp\n4\trug\n",
        "Suchbegriff;Suchen\noak desk;1 200\nlamp;30\nrug;4\nAlles;1 234\n",
        "Label,Searches,Exit rate,Time\noak desk,1200,5%,00:01:10\nlamp,30,7%,00:00:20\nrug,4,0%,00:02:00\n",
        "Date,Keyword,count\n2024-02-01,oak desk,700\n2024-02-01,lamp,30\n2024-02-02,oak desk,500\n2024-02-02,rug,4\n",
        "      4 rug\n   1200 oak desk\n     30 lamp\n",
        "1200 oak desk\n  30 lamp\n   4 rug\n",
        "1200 oak desk\n30 lamp\n4 rug\n",
        "oak desk: 1200\nlamp: 30\nrug: 4\n",
        "oak desk (1200)\nlamp (30)\nrug (4)\n",
        "   1200 \"oak desk\"\n     30 \"lamp\"\n      4 \"rug\"\n",
        "Label,Searches,Segment\noak desk,1200,k==oak\nlamp,30,k==lamp\nrug,4,k==rug\nOthers,7,\n",
        "Top queries,Clicks\noak desk,1200\nlamp,30\nrug,4\nmat,0\nbed,0\ncot,0\n",
        "q,count,last\noak desk,1200,2024-02-01 10:00\nlamp,30,\nrug,4,2024-01-07 11:00\n",
        "term,count\nlamp,30\noak desk,1200\nrug,4\nAll searches,1234\n",
        "   1200 q=oak+desk\n     30 q=lamp\n      4 q=rug\n",
        "   1200 /find?q=oak+desk&fl=a,b\n     30 /find?q=lamp&fl=a,b\n      4 /find?q=rug&fl=a,b\n",
        "   term   | count \n----------+-------\n oak desk |  1200\n lamp     |    30\n rug      |     4\n(3 rows)\n",
        "+---+---+\n| q | COUNT(*) |\n+---+---+\n| oak desk | 1200 |\n| lamp | 30 |\n| rug | 4 |\n| NULL | 1234 |\n+---+---+\n4 rows in set (0.01 sec)\n",
        "term      n\n--------  ----\noak desk  1200\nlamp      30\nrug       4\n",
        "{\"q\":\"oak desk\",\"count\":1200}\n{\"q\":\"lamp\",\"count\":30}\n{\"q\":\"rug\",\"count\":4}\n",
    ] {
        let found = analyze(report, &[]);
        assert_eq!(top(&found), [("oak desk", 1200), ("lamp", 30), ("rug", 4)], "{report}");
        assert_eq!([&found["requests"], &found["queries"]["volume"]], [1234, 1234]);
    }
}

#[test]
fn totals_and_other_tables_are_not_queries() {
    let days: String = (1..=28).map(|day| format!("2024-02-{day:02},9\n")).collect();
    let terms = "Search term,Event count\nlamp,30\ntotal,20\n(not set),9\nrug,4\n";
    for report in [
        format!("# ---\n# Shop\n#\n\n{terms},63\n\nDay Index,Searches\n{days},252\n"),
        format!("Date,Users\n{days}\n# Terms\n{terms}Grand total,63\n"),
        format!("{terms},,\nCountry,Visitors\nChile,50\nPeru,13\n"),
        format!("{terms}Total,41\n"),
        terms.replace("count\n", "count\nTotal,63\n"),
    ] {
        let found = analyze(&report, &[]);
        assert_eq!(top(&found), [("lamp", 30), ("total", 20), ("rug", 4)], "{report}");
    }
    let found = analyze(format!("{terms},63\n\nDay Index,Searches\n{days}"), &[]);
    assert_eq!(found["skipped_by_cause"], json!({"no-query": 1, "total": 1, "other-table": 29}));
    let log = format!("time,query\n2024-02-01 10:00,rug\n\nDay,Searches\n{days}");
    assert_eq!(top(&analyze(log, &[])), [("rug", 1)]);
}

#[test]
fn a_doubtful_count_names_the_flag_that_settles_it() {
    let results = "time,query,count\n2024-02-01 10:00,rug,70\n2024-02-01 10:01,rug,70\n";
    for (log, guess, flags, settled) in [
        ("query,count\nrug,70\nlamp,2\n", 72, ["--field", "count=none"], 2),
        (results, 2, ["--field", "count=count"], 140),
        ("query,count\nrug,70\nrug,70\nlamp,2\n", 3, ["--field", "count=count"], 142),
        ("query,NAME\nrug,70\nlamp,2\nbed,1\n", 3, ["--field", "count=NAME"], 73),
        ("q,total\nrug,70\nrug,31\nlamp,2\n", 3, ["--field", "count=total"], 103),
        ("q,n\na,10\nb,10\nc,10\nd,10\ne,10\n", 5, ["--field", "count=n"], 50),
        ("q,total\na,0\nb,7\nc,0\nd,90\ne,1\n", 5, ["--field", "count=total"], 98),
        ("ts,q,searches\n1706745601,a,1\n1706745602,a,2\n", 3, ["--field", "count=none"], 2),
        ("q,frequency,NAME\na,daily,5\nb,daily,7\nc,no,1\n", 3, ["--field", "count=NAME"], 13),
        ("70 rug\n3 lamp\n2 bed\n", 75, ["--format", "list"], 3),
        ("2 rug\n70 lamp\n3 bed\n", 3, ["--format", "counts"], 75),
    ] {
        let notes = run("analyze", log, &[]).2;
        assert!(notes.contains(&flags.join(" ")), "{log}: {notes}");
        assert_eq!(
            [&analyze(log, &[])["requests"], &analyze(log, &flags)["requests"]],
            [guess, settled]
        );
    }
}

#[test]
fn learn_ranks_by_counts_of_any_size() {
    let (list, _) =
        learn("query,searches\nrug,2\nbed,1\nlamp,4000000000000\nmat,5000000000000\n", &[]);
    assert_eq!(list, ["/search?q=mat", "/search?q=lamp", "/search?q=rug"]);
    let (code, _, errors) = run("learn", "query,searches\nrug,18446744073709551615\n", &[]);
    assert!(code == 1 && errors.contains("the counts add up"), "{errors}");
}

#[test]
fn what_needs_an_order_refuses_a_report() {
    let report = "query,count\nrug,70\nlamp,2\n";
    let sizes = env!("CARGO_MANIFEST_PATH");
    for (command, flags) in [("replay", &[][..]), ("analyze", &["--term-sizes", sizes])] {
        let (code, output, errors) = run(command, report, flags);
        assert!(code == 1 && output.is_empty() && errors.contains("has no order"), "{errors}");
    }
    assert_eq!(run("replay", report, &["--field", "count=none"]).0, 0);
}

#[test]
fn the_time_of_a_querys_last_search_does_not_make_it_a_burst() {
    let rows = (0..40).map(|n| format!("q{n},{},2024-02-01 10:{n:02}\n", 100 - n));
    let report = format!("query,searches,updated\n{}", rows.collect::<String>());
    assert_eq!(learn(&report, &[]).0.len(), 40);
    assert_eq!(analyze(&report, &["--field", "time=updated"])["span"]["seconds"], 39 * 60);
}

#[test]
fn a_first_row_that_sums_the_others_is_a_total_whatever_its_name() {
    let report = "Search term,Searches\nAll searches,2000\nlamp,1500\nrug,400\ntea,100\n";
    assert_eq!(top(&analyze(report, &[])), [("lamp", 1500), ("rug", 400), ("tea", 100)]);
}
