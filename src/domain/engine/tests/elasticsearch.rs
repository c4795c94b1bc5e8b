//! Elasticsearch's keys, bypasses and writes.

use super::*;

#[test]
fn elasticsearch_keys_keep_what_has_meaning() {
    planner("elasticsearch", |_| ()).assert_groups(&[
        &[
            r#"POST /i/_search {"size":1,"from":2}"#,
            r#"POST /i/_search { "from":2,"size":1} | x-opaque-id: 7"#,
        ],
        &[r#"POST /i/_search {"sort":{"a":"asc","b":"asc"}}"#],
        &[r#"POST /i/_search {"sort":{"b":"asc","a":"asc"}}"#],
        &[r#"POST /i/_search {"query":{"range":{"n":{"gt":5,"gte":10}}}}"#],
        &[r#"POST /i/_search {"query":{"range":{"n":{"gte":10,"gt":5}}}}"#],
        &[r#"POST /i/_search {"query":{"match":{"t":"buy now"}}}"#],
        &[r#"POST /i/_search {"query":{"match":{"t":"now"}}}"#],
        &[r#"POST /i/_search {"query":{"match":{"t":"Now"}}}"#],
        &[r#"POST /i/_search {"query":{"match":{"t":"snow-1d or now-famous"}}}"#],
        &[r#"POST /_search {"random_score":{"seed":1}}"#],
        &["POST /_msearch {}\n{\"size\":1}\n", "POST /_msearch { }\n{\"size\": 1}\n"],
        &["POST /_msearch {}\n{\"size\":1}"],
        &["POST /_msearch \n{\"size\":1}\n"],
        &["GET /i/_count"],
        &["GET /i/_count | es-security-runas-user: ann"],
        &["GET /i/_count | es-client-authentication: SharedSecret a"],
        &["GET /i/_count | x-proxy-ext-tenant: a"],
        &["GET /i/_count | x-proxy-ext-tenant: b"],
        &[r#"POST /_search {"gauss":{"t":{"origin":"2020-01-01","scale":"9d"}}}"#],
        &["GET /i/_count | accept: application/vnd.elasticsearch+json; compatible-with=8"],
        &["GET /i/_count?utm_source=x"],
        &["GET /_search?filter_path=hits,timed_out,_shards"],
        &["GET /_search?filter_path=-hits.hits._source"],
    ]);
}

#[test]
fn elasticsearch_bypasses_cursors_clocks_and_chance() {
    planner("opensearch", |_| ()).assert_bypasses(&[
        ("GET /i/_search?scroll=1m", Reason::Scroll),
        ("DELETE /_search/scroll/abc", Reason::Scroll),
        ("POST /i/_pit", Reason::PointInTime),
        ("POST /i/_search/point_in_time", Reason::PointInTime),
        (r#"POST /_search {"pit":{"id":"a"}}"#, Reason::PointInTime),
        ("POST /_plugins/_asynchronous_search", Reason::Async),
        (r#"POST /_search {"profile":true}"#, Reason::Debug),
        ("GET /_search?request_cache=false", Reason::OptOut),
        ("GET /_search?filter_path=hits.hits", Reason::HiddenFlags),
        ("GET /_search?filter_path=-_shards", Reason::HiddenFlags),
        (r#"POST /_search {"a":[{"random_score":{}}]}"#, Reason::Random),
        (r#"POST /_search {"script":{"source":"Math.random()"}}"#, Reason::Random),
        (r#"POST /_search {"range":{"t":{"lte":"now"}}}"#, Reason::Clock),
        (r#"POST /_search {"terms":{"t":["now/d"]}}"#, Reason::Clock),
        (r#"POST /_search {"range":{"t":{"gt":"n\u006fw-1h"}}}"#, Reason::Clock),
        (r#"POST /_search {/* a */"range":{"t":{"lte":"now"}}}"#, Reason::Clock),
        (r#"POST /_search/template {"id":"a","params":{"until":"now"}}"#, Reason::Clock),
        (r#"POST /_search {"gauss":{"t":{"scale":"9d"}}}"#, Reason::Clock),
        (r#"POST /_search {"query":{"wrapper":{"query":"e30="}}}"#, Reason::RequestBody),
        (r#"POST /_search {"ext":{"generative_qa_parameters":{}}}"#, Reason::Conversation),
        ("POST /_ingest/pipeline/p/_simulate {}", Reason::NotSearch),
        ("GET /_search?q=t:[2020+TO+now]", Reason::Clock),
        ("GET /_search?q=d:now", Reason::Clock),
        ("GET /_search?q=d:(2020+OR+now)", Reason::Clock),
        ("GET /_search?df=d&q=now%5C-1d", Reason::Clock),
        (r#"POST /_search {"query_string":{"query":"d:now"}}"#, Reason::Clock),
        (r#"POST /_search {"query_string":{"query":"d:now\\/d"}}"#, Reason::Clock),
        (r#"POST /_search {"query_string":{"query":"d:now\\-1d\\/d"}}"#, Reason::Clock),
        ("GET /%3Clogs-%7Bnow%2Fd%7D%3E/_search", Reason::Clock),
        ("POST /i/_mget {}", Reason::NotSearch),
        ("POST /i/_doc/_search {}", Reason::NotSearch),
        ("POST /i/_doc/_count {}", Reason::NotSearch),
        ("POST /i/book/_msearch/template {}", Reason::NotSearch),
        ("POST /i/_doc/1/_explain {}", Reason::NotSearch),
        ("POST /_scripts/painless/_execute {}", Reason::NotSearch),
        ("POST /_plugins/_ml/models/m/_predict {}", Reason::NotSearch),
        ("POST /_security/oauth2/token {}", Reason::NotSearch),
        ("POST /_inference/text_embedding/e5 {}", Reason::NotSearch),
        ("POST /_application/search_application/a/_search {}", Reason::NotSearch),
        ("POST /_plugins/_sql {}", Reason::NotSearch),
        ("GET /_cat/indices?q=a", Reason::NotSearch),
    ]);
}

#[test]
fn elasticsearch_writes_name_their_indexes_and_when_they_show() {
    let planner = planner("elasticsearch", |_| ());
    let write = |line| planner.write_of(line);
    assert_eq!(write("PUT /i/_doc/_search {}"), Write::to(indexes(&["i"])));
    assert_eq!(write("PUT /i/_doc/1?refresh=wait_for {}").settles_in, Some(Duration::ZERO));
    assert!(write("GET /i/_refresh").commits && write("POST /i/_delete_by_query").may_stop_midway);
    assert!(write("POST /_refresh").commits && !write("POST /logs-*/_refresh").commits);
    assert_eq!(write("PUT /i/_doc/_simulate {}"), write("POST /i/_doc/_simulate {}"));
    assert_eq!(write("GET /i/_reload_search_analyzers").touches, indexes(&["i"]));
    // A new refresh interval shows the pending writes only at the next refresh.
    assert_eq!(write("PUT /i/_settings {}").settles_in, None);
    let bulk =
        "POST /i/_bulk {\"delete\":{}}\n{\"index\":{\"_index\":\"j\"}}\n{\"_index\":\"k\"}\n";
    assert_eq!(write(bulk).touches, indexes(&["i", "j"]));
    assert_eq!(write("POST /i/_update/_search {}"), write("POST /i/_doc/_search/_update {}"));
    assert_eq!(write("DELETE /_security/oauth2/token {}").touches, Touches::Credentials);
    for line in ["POST /_aliases {}", "DELETE /logs-*", "POST /_bulk junk", "PUT /i/_alias/a"] {
        assert_eq!(write(line).touches, Touches::Backend, "{line}");
    }
}

#[test]
fn a_search_that_may_read_another_index_depends_on_all() {
    let planner = planner("elasticsearch", |_| ());
    let reads_any = |line| planner.description_of(line).subject.scopes.contains(&Scope::ANY_INDEX);
    for line in [
        "POST /a/_msearch {\"index\":\"b*\"}\n{}\n",
        "POST /_msearch {\"index\":\"b\"}\n{}\n{}\n{}\n",
        "POST /a/_msearch {\"index\":[]}\n{}\n",
        "POST /a/_msearch \n{\"index\":\"b\"}\n{}\n",
        "POST /a/_msearch {}\n{\"query\":{\"terms\":{\"f\":{\"index\":\"b\"}}}}\n",
        r#"POST /a/_search {"query":{"more_like_this":{"like":[{"_index":"b"}]}}}"#,
        r#"POST /a/_search {"runtime_mappings":{"f":{"target_index":"b"}}}"#,
        r#"POST /a/_search {"query":{"geo_shape":{"f":{"indexed_shape":{"id":"1"}}}}}"#,
        r#"POST /a/_search {/**/"query":{"terms":{"f":{"index":"b"}}}}"#,
        r#"POST /a/_search/template {"id":"t"}"#,
        "GET /a/_search?source=%7B%7D",
    ] {
        assert!(reads_any(line), "{line}");
    }
    assert!(!reads_any(r#"POST /a/_search {"query":{"match":{"t":"index"}}}"#));
    let multi = "POST /a/_msearch {\"index\":\"b,c\"}\n{}\n{\"indices\":[\"d\"]}\n{}\n";
    assert!(!reads_any(multi));
    assert_eq!(planner.description_of(multi).indexes, ["a", "b", "c", "d"]);
}
