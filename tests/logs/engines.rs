//! The engines' own logs.

use serde_json::json;

use crate::support::Site;
use crate::{Folder, Rafaga, analyze, learn, run, top};

const ELASTICSEARCH: [&str; 2] = ["--engine", "elasticsearch"];

fn source(text: &str) -> String {
    json!({"query": {"match": {"name": {"query": text, "boost": 1.0}}}}).to_string()
}

/// Each with the marks TIME, PHASE, SHARD and SHARDS, and a source escaped 0, 1 or 2 times.
const SLOW_LOGS: [&str; 5] = [
    "[TIME][WARN ][index.search.slowlog.PHASE] [n 1] SHARD took[3ms], took_millis[3], types[], stats[], search_type[QUERY_THEN_FETCH], total_shards[SHARDS], source[], extra_source[SOURCE0], ",
    "[TIME][WARN ][i.s.s.PHASE              ] [n1] SHARD took[3ms], took_millis[3], total_hits[2 hits], stats[], search_type[QUERY_THEN_FETCH], total_shards[SHARDS], source[SOURCE0], id[a], ",
    r#"{"type": "index_search_slowlog", "timestamp": "TIMEZ", "component": "i.s.s.PHASE", "message": "SHARD", "took_millis": "3", "search_type": "QUERY_THEN_FETCH", "total_shards": "SHARDS", "source": "SOURCE1" }"#,
    r#"{"@timestamp":"TIMEZ","log.logger":"index.search.slowlog.PHASE","elasticsearch.slowlog.message":"SHARD","elasticsearch.slowlog.took_millis":3,"elasticsearch.slowlog.search_type":"QUERY_THEN_FETCH","elasticsearch.slowlog.total_shards":SHARDS,"elasticsearch.slowlog.source":"SOURCE2"}"#,
    r#"{"log":"[TIME][INFO ][i.s.s.PHASE] [n1] SHARD took[3ms], took_millis[3], search_type[QUERY_THEN_FETCH], total_shards[SHARDS], source[SOURCE1], id[], \n"}"#,
];

fn slow(layout: &str, second: u32, phase: &str, shard: &str, shards: u32, text: &str) -> String {
    let escaped = |text: &str| json!(text).to_string()[1..].strip_suffix('"').unwrap().to_owned();
    let (plain, once) = (source(text), escaped(&source(text)));
    let line = layout.replace("TIME", &format!("2024-02-01T00:00:{second:02},000"));
    let line = line.replace("PHASE", phase).replace("SHARDS", &shards.to_string());
    let line = line.replace("SHARD", shard).replace("SOURCE2", &escaped(&once));
    line.replace("SOURCE1", &once).replace("SOURCE0", &plain) + "\n"
}

#[test]
fn a_slow_log_has_one_search_for_its_shards_and_phases() {
    const ODD: &str = "a], id[\"b\"";
    for layout in SLOW_LOGS {
        let lines = [
            // Two at once, and later one that was slow on a single shard.
            (1, "query", "[shop][0]", "rug"),
            (1, "query", "[shop][0]", "rug"),
            (1, "query", "[shop][1]", ODD),
            (1, "query", "[shop][1]", "rug"),
            (1, "query", "[shop][1]", "rug"),
            (1, "fetch", "[shop][1]", "rug"),
            (2, "fetch", "[shop][1]", ODD),
            (9, "fetch", "[shop][0]", "rug"),
        ];
        let log =
            lines.map(|(second, phase, shard, text)| slow(layout, second, phase, shard, 2, text));
        let report = analyze(log.concat(), &ELASTICSEARCH);
        assert_eq!(top(&report), [("rug", 3), (ODD, 1)], "{layout}");
        assert_eq!(report["skipped_by_cause"], json!({"shard": 4}));
        let (list, notes) = learn(&log.concat(), &ELASTICSEARCH);
        assert!(list[0].contains("\"/shop/_search\""), "{list:?}");
        assert!(notes.contains("threshold") && notes.contains("may not hit"), "{notes}");
        assert!(run("analyze", log.concat(), &[]).2.contains("--engine elasticsearch"));
    }
}

#[test]
fn the_logs_of_several_nodes_and_indexes_give_each_search_once() {
    let (folder, line) =
        (Folder::new(), |s, shard| slow(SLOW_LOGS[1], s, "query", shard, 2, "rug"));
    let a = folder.file("a", line(1, "[jan][0]") + &line(9, "[jan][0]"));
    let b = folder.file("b", line(2, "[feb][0]") + &line(8, "[feb][0]"));
    let report = Rafaga::run(&["analyze", "--json", "--engine", "opensearch", &a, &b]).success();
    assert_eq!(top(&serde_json::from_str(&report).unwrap()), [("rug", 2)]);

    let apart =
        ["[jan][0]", "[feb][0]"].map(|shard| slow(SLOW_LOGS[1], 1, "query", shard, 1, "rug"));
    assert_eq!(top(&analyze(apart.concat(), &ELASTICSEARCH)), [("rug", 1), ("rug", 1)]);
}

#[test]
fn a_search_that_is_logged_in_text_and_in_json_counts_once() {
    let twice = |layout| slow(layout, 1, "query", "[shop][0]", 2, "rug").repeat(2);
    let log = twice(SLOW_LOGS[1]) + &twice(SLOW_LOGS[2]);
    assert_eq!(top(&analyze(log, &ELASTICSEARCH)), [("rug", 2)]);
}

#[test]
fn whole_requests_count_instead_of_their_shards_and_a_cut_source_is_skipped() {
    let request = "[TIME][WARN ][c.s.r.slowlog] [n1] took[4ms], took_millis[4], phase_took_millis[{query=3}], \
                   total_hits[2 hits], search_type[QUERY_THEN_FETCH], shards[{total:2, successful:2}], source[SOURCE0], id[]";
    let [whole, part] =
        [request, SLOW_LOGS[1]].map(|own| slow(own, 1, "query", "[shop][0]", 2, "rug"));
    let log = [&*part, &whole, &whole, &whole[..whole.len() - 20]].concat();
    assert!(run("analyze", &log, &ELASTICSEARCH).2.contains("only the lines of whole requests"));
    let report = analyze(log, &ELASTICSEARCH);
    assert_eq!(top(&report), [("rug", 2)]);
    assert_eq!(report["skipped_by_cause"], json!({"shard": 1, "cut": 1}));

    let typed = slow(SLOW_LOGS[1], 1, "query", "[shop][0]", 2, "phase_took");
    assert_eq!(top(&analyze(typed, &ELASTICSEARCH)), [("phase_took", 1)]);
}

/// Learns from the log, twice over, and gives a proxy that has preloaded the list.
async fn preloaded(engine: &str, log: &str, answer: serde_json::Value) -> Site {
    let list = run("learn", log.repeat(2), &["--engine", engine]).1;
    let site = Site::with_files(&format!("engine = '{engine}'"), &[("list", &list)]).await;
    site.backend.answer(move |_| crate::support::Reply::json(&answer));
    site.restart(0, &format!("engine = '{engine}'\nstatic.preload = 'list'")).await
}

fn solr(context: &str, params: &str) -> String {
    format!(
        "2024-02-01 00:00:01.000 INFO  (qtp1-2) [c:shop x:shop_s1] o.a.s.c.S.Request {context} \
         path=/select params={{{params}}} hits=3 status=0 QTime=1\n"
    )
}

#[tokio::test]
async fn solrs_own_parameters_and_context_do_not_keep_clients_from_hitting() {
    let log = [
        solr("webapp=/solr", "_stateVer_=shop:4&q=name:rug&_forwardedCount=1"),
        solr("", "q=lamp"),
        solr("webapp=", "q=bed"),
        solr("webapp=/solr", "json={\"query\":\"oak+desk\"}"),
    ];
    let site = preloaded("solr", &log.concat(), json!({"responseHeader": {"status": 0}})).await;
    for target in
        ["/solr/shop/select?q=name%3Arug", "/solr/shop/select?q=lamp", "/shop/select?q=bed"]
    {
        site.get(target).await.assert_hit().assert_detail("static");
    }
    site.post("/solr/shop/select", r#"{"query": "oak desk"}"#).await.assert_hit();
}

#[test]
fn solr_is_read_under_any_context_path() {
    let log = solr("webapp=/apps/find", "q=rug").repeat(2);
    let (list, notes) = learn(&log, &["--engine", "solr"]);
    assert!(list == ["/shop/select?q=rug"] && notes.contains("context path"), "{list:?} {notes}");
    let route = "routes=[{path='/apps/find/shop/select',search=true}]";
    assert_eq!(
        learn(&log, &["--engine", "solr", "--set", route]).0,
        ["/apps/find/shop/select?q=rug"]
    );
    assert!(run("analyze", &log, &[]).2.contains("--engine solr"));
}

#[test]
fn solrs_time_is_not_taken_from_a_thread_or_a_core() {
    let line = solr("", "q=rug").replace(" 00:00:01.000", "T00:00:01Z").replace("qtp1", "qtp2024");
    assert_eq!(analyze(line, &["--engine", "solr"])["span"]["first"], "2024-02-01T00:00:01Z");
}

#[test]
fn solrs_slow_lines_count_only_where_there_are_no_others() {
    let (usual, slow) = (solr("webapp=/solr", "q=rug"), solr("slow: webapp=/solr", "q=rug"));
    assert_eq!(analyze(usual + &slow, &["--engine", "solr"])["requests"], 1);
    let (code, _, notes) = run("analyze", slow, &["--engine", "solr"]);
    assert!(code == 0 && notes.contains("threshold"), "{notes}");
}

#[tokio::test]
async fn meilisearch_has_a_request_where_its_span_closes() {
    let text = |method: &str, params: &str, event: &str| {
        format!(
            "\x1b[2m2024-02-01T00:00:01.0Z\x1b[0m  INFO \x1b[1mHTTP request\x1b[0m{{method={method} host=\"a\" \
             route=/indexes/shop/search query_parameters={params} user_agent=A (b}}: c) status_code=200}}: {event}\n"
        )
    };
    let object = |method: &str, params: &str, event: &str| {
        let span = json!({"name": "HTTP request", "method": method, "route": "/indexes/shop/search", "query_parameters": params, "status_code": 200});
        let message = event.trim_start_matches("meilisearch: ");
        json!({"timestamp": "2024-02-01T00:00:01Z", "fields": {"message": message}, "span": span})
            .to_string()
            + "\n"
    };
    for line in [&text as &dyn Fn(&str, &str, &str) -> String, &object] {
        let log = line("GET", "q=oak+desk&limit=5", "meilisearch: close")
            + &line("GET", "q=oak+desk&limit=5", "milli: a warning")
            + &line("POST", "", "meilisearch: close");
        let report = analyze(&log, &["--engine", "meilisearch"]);
        assert_eq!(top(&report), [("oak desk", 1)]);
        assert_eq!(report["skipped_by_cause"], json!({"not-search": 1, "no-body": 1}));
        let site = preloaded("meilisearch", &log, json!({"hits": [], "processingTimeMs": 1})).await;
        site.get("/indexes/shop/search?limit=5&q=oak%20desk").await.assert_hit();
    }
    let old = "[2024-02-01T00:00:01Z INFO  actix_web::middleware::logger] ::1 \
               \"GET /indexes/shop/search?q=rug HTTP/1.1\" 200 900 \"-\" \"a\" 0.002\n";
    assert_eq!(top(&analyze(old, &["--engine", "meilisearch"])), [("rug", 1)]);
}

#[tokio::test]
async fn typesenses_requests_hit_without_what_it_added_to_them() {
    let line = |event: &str, endpoint: &str, body: &str| {
        format!(
            "I20240201 00:00:01.000000  7 a.h:1] event={event}, client_ip=::1, endpoint={endpoint}, body={body}\n"
        )
    };
    let (path, body) =
        ("/collections/shop/documents/search", r#"{"searches":[{"collection":"shop","q":"rug"}]}"#);
    let slow = |endpoint: &str, body| line("slow_request, time=3 ms", endpoint, body);
    let slow = slow(
        &format!("GET {path}?collection=shop&filter_by=n:>1 && m:=2&q=c++ & 5%&sort_by=&"),
        "",
    ) + &slow("POST /multi_search?collection=shop&q=rug&query_by=name&", body);
    let params = "filter_by=n%3A%3E1+%26%26+m%3A%3D2&q=c%2B%2B+%26+5%25";
    let every =
        line("search_request", &format!("GET {path}?{params}&x-typesense-user-id=%3A%3A1&"), "")
            + &line("search_request", "POST /multi_search?query_by=name&", body);
    let every = every.replace('+', "%20");
    let unescaped = every.replace(&params.replace('+', "%20"), "filter_by=n:>1 && m:=2&q=c++ & 5%");
    let quiet = "I20240201 00:00:00.000000  7 raft_server.cpp:5] Term: 2, index: 5\n".repeat(1100);
    for log in [slow.clone(), every.clone() + &slow, unescaped, quiet + &every + &slow] {
        let report = analyze(&log, &["--engine", "typesense"]);
        assert_eq!(top(&report), [("c++ & 5%", 1), ("rug", 1)]);
        assert_eq!(report["span"]["first"], "2024-02-01T00:00:01Z");
        let site = preloaded("typesense", &log, json!({"hits": [], "results": []})).await;
        site.get(&format!("{path}?{params}")).await.assert_hit();
        site.post("/multi_search?query_by=name", body).await.assert_hit();
    }
}

#[test]
fn early_versions_of_typesense_are_read() {
    let line = "I0201 00:00:01.000000  7 a.h:1] SLOW REQUEST: (3 ms) GET \
                /collections/shop/documents/search?collection=shop&q=oak desk&\n";
    let (list, _) = learn(&line.repeat(2), &["--engine", "typesense"]);
    assert_eq!(list, ["/collections/shop/documents/search?q=oak+desk"]);
}

#[test]
fn solr_says_why_a_request_is_not_counted() {
    let update = solr("", "commit=true}{add=[1]").replace("/select", "/update");
    let log = ["q=rug&wt=xml", "", "wt=javabin&version=2", "q=rug&wt=csv"].map(|own| solr("", own));
    let (log, flags) = (log.concat() + &update, ["--engine", "solr"]);
    let report = analyze(&log, &flags);
    assert_eq!(top(&report), [("rug", 1)]);
    assert_eq!(report["skipped_by_cause"], json!({"no-body": 2, "bypass": 1, "write": 1}));
    assert!(run("analyze", log, &flags).2.contains("its wt"));
}

#[test]
fn a_search_for_an_engines_message_does_not_make_the_log_that_engines() {
    for odd in ["error o.a.s.c.SolrCore", "took_millis[3] search_type[A]", "in raft_server.cpp:5"] {
        assert_eq!(analyze("rug\n".repeat(20) + odd, &[])["requests"], 21, "{odd}");
    }
}

#[test]
fn a_request_in_solr_s_log_and_in_its_slow_log_counts_once() {
    let (line, folder) = (solr("webapp=/solr", "q=rug"), Folder::new());
    let all = folder.file("all", line.repeat(3));
    let slow = folder.file("slow", line.replace("webapp", "slow: webapp").repeat(2));
    let report = Rafaga::run(&["analyze", "--json", "--engine", "solr", &all, &slow]).stdout;
    assert_eq!(top(&serde_json::from_str(&report).unwrap()), [("rug", 3)]);
}
