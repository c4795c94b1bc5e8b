//! Plans and keys for each engine, from requests written on one line.

use proptest::prelude::*;

use super::*;
use crate::query::{Key, Scope, gzip};

fn planner(engine: &str, change: impl FnOnce(&mut Settings)) -> Planner {
    let engine = EngineName::parse(engine).unwrap();
    let mut settings = Settings { engine, body_limit: 4096, json_depth: 8, ..Settings::default() };
    change(&mut settings);
    Planner::new(settings)
}

/// `METHOD TARGET [BODY]`, then each header after a ` | `. A body is JSON unless a header says no.
fn request(line: &str) -> http::Request<Vec<u8>> {
    let mut parts = line.split(" | ");
    let mut words = parts.next().unwrap().splitn(3, ' ');
    let mut builder =
        http::Request::builder().method(words.next().unwrap()).uri(words.next().unwrap());
    for (name, value) in parts.map(|header| header.split_once(": ").unwrap()) {
        builder = builder.header(name, value);
    }
    let mut request = builder.body(words.next().unwrap_or_default().as_bytes().to_vec()).unwrap();
    request.headers_mut().entry("content-type").or_insert("application/json".parse().unwrap());
    request
}

impl Planner {
    fn plan_of(&self, line: &str) -> Plan {
        let request = request(line);
        let plan = self.plan((&request).into(), Payload::Whole(request.body()));
        // Every case here is thus also a test that the memo tells it from those before it.
        assert_eq!(self.plan_again((&request).into(), request.body()), plan, "{line}");
        plan
    }

    #[track_caller]
    fn lookup_of(&self, line: &str) -> Lookup {
        match self.plan_of(line) {
            Plan::Lookup(lookup) => lookup,
            other => panic!("{line}: {other:?}"),
        }
    }

    #[track_caller]
    fn description_of(&self, line: &str) -> Description {
        let request = request(line);
        self.describe((&request).into(), request.body(), &self.lookup_of(line))
    }

    #[track_caller]
    fn write_of(&self, line: &str) -> Write {
        match self.plan_of(line) {
            Plan::Write(write) => write,
            other => panic!("{line}: {other:?}"),
        }
    }

    /// Requests in one group share a key, and no two groups do.
    #[track_caller]
    fn assert_groups(&self, groups: &[&[&str]]) {
        let mut seen = std::collections::BTreeMap::<Key, &str>::new();
        for group in groups {
            let key = self.lookup_of(group[0]).key;
            assert_eq!(seen.insert(key, group[0]), None, "merged with {}", group[0]);
            group.iter().for_each(|line| assert_eq!(self.lookup_of(line).key, key, "{line}"));
        }
    }

    #[track_caller]
    fn assert_bypasses(&self, rows: &[(&str, Reason)]) {
        rows.iter()
            .for_each(|&(line, why)| assert_eq!(self.plan_of(line), Plan::Bypass(why), "{line}"));
    }

    #[track_caller]
    fn assert_verdicts(&self, rows: &[(&str, Result<(), Reason>)]) {
        rows.iter().for_each(|&(body, verdict)| {
            assert_eq!(self.judge(body.as_bytes()), verdict, "{body}")
        });
    }
}

fn indexes(names: &[&str]) -> Touches {
    Touches::Indexes(names.iter().map(|name| (*name).to_owned()).collect())
}

#[test]
fn generic_searches_merge_only_by_spelling() {
    planner("generic", |_| ()).assert_groups(&[
        &[
            "GET /s?q=Red+Shoes&page=1",
            "HEAD /s?page=1&q=red%20%20shoes&utm_source=x | cookie: _ga=1 | accept: */* | host: b",
            "GET /s?page=1&q=red+shoes | forwarded: for=1.2.3.4 | x-request-id: 7",
        ],
        &["GET /s?q=a+OR+b"],
        &["GET /s?q=a+or+b", "GET /s?q=A+Or+B"],
        &["GET /s?q=a&s=Price"],
        &["GET /s?q=a&s=price"],
        &["GET /s?q=a"],
        &["GET /S?q=a"],
        &["GET /s?q=a | cookie: id=1", "GET /s?q=a | cookie: _gid=2; id=1"],
        &["GET /s?q=a | authorization: id=1"],
        &["GET /s?q=a | x-api-key: id=1"],
        &["GET /s?q=a&token=1", "GET /s?token=%31&q=a"],
        &["GET /s?q=a&token=2"],
        &["GET /s?q=a&f[][key]=x&f[][is]=1&f[][is]=2"],
        &["GET /s?q=a&f[][is]=1&f[][key]=x&f[][is]=2"],
        &["GET /s?q=a | accept: text/html"],
        &["GET /s?q=a | origin: https://a"],
        &["GET /s?q=a | x-forwarded-host: a"],
        &["GET /s?q=a | x_forwarded_host: a"],
        &["GET /s?q=a | forwarded: for=1;host=a", "GET /s?q=a | forwarded: host=a; for=2"],
        &["GET /page?b=1&a=2"],
        &["GET /page?a=2&b=1"],
    ]);
}

#[test]
fn routes_set_text_ignores_bodies_and_bypass() {
    let route = |path: &str| Route { path: path.into(), ..Route::default() };
    let planner = planner("generic", |settings| {
        settings.routes = vec![
            Route { bypass: true, ..route("/live/*") },
            Route { bypass: true, ..route("/mon café/*") },
            Route { write: true, ..route("/d/delete") },
            Route { text_fields: vec!["all[].text".into()], ..route("/api") },
            Route {
                text_params: vec!["what".into()],
                ignore_params: vec!["ref".into()],
                ignore_cookies: vec!["*".into()],
                ..route("/find")
            },
        ];
    });
    planner
        .assert_bypasses(&[("GET /live/a?q=b", Reason::Route), ("GET /x {}", Reason::RequestBody)]);
    planner.assert_bypasses(&[
        ("GET /mon%20caf%c3%A9/?q=b", Reason::Route),
        ("GET /%6Cive/?q=b", Reason::Route),
    ]);
    assert_eq!(planner.write_of("GET /d/delete").touches, Touches::Backend);
    assert_eq!(planner.write_of("POST /other").touches, Touches::Target);
    planner.assert_groups(&[
        &["GET /find?what=Tea&ref=1 | cookie: a=b", "GET /find?what=tea"],
        &[
            r#"POST /api {"n":1,"all":[{"text":"Tea"}]}"#,
            r#"POST /api {"all":[{"text":"tea "}], "n":1}"#,
        ],
        &[r#"POST /api {"n":1.0,"all":[{"text":"tea"}]}"#],
        &[r#"POST /api {"$Sort":{"a":1,"b":1}}"#],
        &[r#"POST /api {"$Sort":{"b":1,"a":1}}"#],
        &[r#"POST /api {"apiKey":"a"}"#],
        &[r#"POST /api {"apiKey":"b"}"#],
        &[r#"POST /api {"a":1,"a":2}"#],
        &[r#"POST /api {"a":1, "a":2}"#],
        &[
            "POST /api q=Tea&n=1 | content-type: application/x-www-form-urlencoded",
            "POST /api n=1&q=tea | content-type: application/x-www-form-urlencoded",
        ],
    ]);
}

#[test]
fn a_route_does_not_make_searches_of_an_engine_s_writes_and_cursors() {
    let planner = |route: Route| {
        let route = Route { path: "*".into(), methods: vec!["POST".into()], ..route };
        planner("elasticsearch", |settings| settings.routes = vec![route])
    };
    let tuned = planner(Route { text_fields: vec!["q".into()], ..Route::default() });
    assert_eq!(tuned.write_of("POST /i/_doc {}").touches, indexes(&["i"]));
    let declared = planner(Route { search: true, ..Route::default() });
    assert!(declared.lookup_of("POST /_sql {}").search);
    declared.assert_bypasses(&[("POST /_search/scroll {}", Reason::Scroll)]);
}

#[test]
fn a_gzipped_body_has_its_own_key_where_the_backend_may_not_read_it() {
    let route = Route { path: "/s".into(), search: true, ..Route::default() };
    let planner = planner("generic", |settings| settings.routes = vec![route]);
    let request = request("POST /s | content-encoding: gzip");
    let plan = planner.plan((&request).into(), Payload::Whole(&gzip::encode(b"{}").unwrap()));
    assert!(matches!(plan, Plan::Lookup(_)) && plan != planner.plan_of("POST /s {}"));
}

#[test]
fn a_request_of_very_many_parts_is_left_to_the_backend() {
    let multi = |query: &str, searches| {
        format!(r#"POST /multi_search?q={query} {{"searches":[{}0]}}"#, "0,".repeat(searches))
    };
    let typesense = planner("typesense", |_| ());
    typesense.lookup_of(&multi("tea", 200));
    typesense.assert_bypasses(&[(&multi(&"a".repeat(2000), 50), Reason::Complex)]);
    let queries = format!(r#"POST /multi-search {{"queries":[{}0]}}"#, "0,".repeat(2000));
    planner("meilisearch", |_| ()).assert_bypasses(&[(&queries, Reason::Complex)]);
    let keys = format!("GET /s?q=a{}", "&key=1".repeat(2000));
    planner("generic", |_| ()).assert_bypasses(&[(&keys, Reason::Complex)]);
}

#[test]
fn a_gzipped_body_is_keyed_and_limited_as_decoded() {
    let planner = planner("elasticsearch", |_| ());
    let plan = |body: &str| {
        let request = request("POST /_search | content-encoding: gzip");
        planner.plan((&request).into(), Payload::Whole(&gzip::encode(body.as_bytes()).unwrap()))
    };
    assert_eq!(plan(r#"{ "size": 1 }"#), planner.plan_of(r#"POST /_search {"size":1}"#));
    assert_eq!(plan(&" ".repeat(4097)), Plan::Bypass(Reason::BodyTooLarge));
}

#[test]
fn a_description_holds_no_credential() {
    let planner = planner("typesense", |_| ());
    let line = r#"POST /multi_search?x-typesense-api-key=hush1 {"searches":[{"q":"Tea","x-typesense-api-key":"hush2"}]} | x-typesense-api-key: hush3"#;
    let description = planner.description_of(line);
    assert_eq!((&*description.subject.text, description.credentials.len()), ("tea", 3));
    assert!(!format!("{description:?}").contains("hush"));
}

#[test]
fn a_credential_in_a_path_or_a_keyed_header_is_not_described() {
    let keyed = ["authorization", "cookie", "x-api-key"].map(str::to_owned).to_vec();
    let site = planner("generic", |settings| settings.normalize.key_headers = keyed);
    for line in [
        "GET /s;v=1;jsessionid=hush/a?q=tea",
        "GET /s?q=tea&token=hush | x-forwarded-uri: /app/s?q=tea&token=hush",
        "GET /s?q=tea | authorization: hush",
        "GET /s?q=tea | cookie: id=hush",
        "GET /s?q=tea | x-api-key: hush",
    ] {
        let description = site.description_of(line);
        assert_eq!(description.credentials.len(), 1, "{line}");
        assert!(!format!("{description:?}").contains("hush"), "{description:?}");
    }
    assert_eq!(site.normalize_target("/s;v=1;jsessionid=hush/a?q=tea"), "/s;v=1/a?q=tea");
    assert_eq!(site.normalize_target("/keys/piano"), "/keys/piano");
    assert_eq!(planner("meilisearch", |_| ()).normalize_target("/keys/hush"), "/keys/[credential]");
}

#[test]
fn declared_credentials_share_keys_but_not_grants() {
    let planner =
        planner("meilisearch", |s| s.credentials.shared = vec![vec!["a".into(), "b".into()]]);
    let [a, b, c] = ["a", "b", "c"].map(|key| {
        planner.lookup_of(&format!("GET /indexes/i/search | authorization: Bearer {key}"))
    });
    assert!(a.key == b.key && a.key != c.key);
    assert_ne!(a.credential.unwrap().grant, b.credential.unwrap().grant);
}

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
        &["GET /_search?filter_path=hits,timed_out,_shards.failed"],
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
    assert_eq!(write("DELETE /_security/oauth2/token {}").touches, Touches::Backend);
    for line in ["POST /_aliases {}", "DELETE /logs-*", "POST /_bulk junk", "PUT /i/_alias/a"] {
        assert_eq!(write(line).touches, Touches::Backend, "{line}");
    }
}

#[test]
fn partial_answers_are_told_from_whole_ones() {
    let partial = Err(Reason::Partial);
    planner("elasticsearch", |_| ()).assert_verdicts(&[
        (r#"{"timed_out":false,"_shards":{"skipped":3},"hits":[{"timed_out":true}]}"#, Ok(())),
        (r#"{"timed_out":true}"#, partial),
        (r#"{"_shards":{"failed":1}}"#, partial),
        (r#"{"_clusters":{"skipped":1}}"#, partial),
        (r#"{"responses":[{},{"error":{}}]}"#, partial),
        (r#"{"responses":[{"timed_out":true}]}"#, partial),
        ("timed_out: true", Err(Reason::Unreadable)),
    ]);
    planner("solr", |_| ()).assert_verdicts(&[
        (r#"{"responseHeader":{"status":0,"segmentTerminatedEarly":false}}"#, Ok(())),
        (r#"{"responseHeader":{"partialResults":"omitted"}}"#, partial),
        (r#"{"responseHeader":{"segmentTerminatedEarly":true}}"#, partial),
        (r#"{"response":{}}"#, Err(Reason::Unreadable)),
    ]);
    planner("meilisearch", |_| ()).assert_verdicts(&[
        (r#"{"processingTimeMs":1499,"remoteErrors":{}}"#, Ok(())),
        (r#"{"results":[{"processingTimeMs":1500}]}"#, partial),
        (r#"{"remoteErrors":{"a":{}}}"#, partial),
    ]);
    planner("typesense", |_| ()).assert_verdicts(&[
        (r#"{"search_cutoff":false}"#, Ok(())),
        (r#"{"results":[{"search_cutoff":true}]}"#, partial),
        (r#"{"results":[{},{"code":404,"error":"no"}]}"#, partial),
        (r#"{"results":[{"code":401,"error":"no"}]}"#, Err(Reason::Refused)),
    ]);
}

#[test]
fn solr_bypasses_wherever_a_parameter_stands() {
    let planner = planner("solr", |_| ());
    let form = " | content-type: application/x-www-form-urlencoded";
    planner.assert_bypasses(&[
        ("GET /solr/c/select?q=a&cursorMark=*", Reason::Cursor),
        (&format!("POST /solr/c/select q=a&debugQuery=true{form}"), Reason::Debug),
        (r#"POST /solr/c/query {"params":{"omitHeader":true}}"#, Reason::HiddenFlags),
        ("GET /solr/c/select?q=a&wt=xml", Reason::HiddenFlags),
        ("GET /solr/c/select?q=a&fq=t:[NOW-1DAY+TO+*]", Reason::Clock),
        (r#"POST /solr/c/query {filter:"t:[* TO NOW]"}"#, Reason::Clock),
        (r#"POST /solr/c/query {"sort":"random_7 asc"}"#, Reason::Random),
        ("GET /solr/c/select?sort=random_7+asc", Reason::Random),
        ("GET /solr/c/select?q=%7B!func%7Drandom_1", Reason::Random),
        (r#"POST /solr/c/query {"query":"{!func}random_1"}"#, Reason::Random),
        ("GET /solr/c/select?q=a&bf=ms(+)", Reason::Clock),
        ("GET /solr/c/select?q=a&bf=ms+()", Reason::Clock),
        ("POST /solr/c/get", Reason::NotSearch),
        ("GET /solr/admin/collections?action=LIST", Reason::NotSearch),
    ]);
    planner.assert_groups(&[
        &["GET /solr/c/select?q=BUY+NOW&wt=json", "GET /solr/c/select?wt=json&q=BUY%20NOW"],
        &["GET /solr/c/select/?q=random&debug=false"],
        &["GET /solr/c/select?q=t:a&fl=a,b", "GET /solr/c/select?q=t%3Aa&fl=a%2cb"],
        &["GET /solr/c/select?q=t:a%2Bb"],
        &["GET /solr/c/select?q=t:a+b"],
        &["GET /solr/update/select?q=a"],
        &[&format!("POST /solr/c/query {{}}{form}")],
        &[&format!("POST /solr/c/query {{}}{form} | user-agent: curl/8")],
    ]);
}

#[test]
fn solr_writes_show_at_a_commit() {
    let planner = planner("solr", |_| ());
    let settles = |line| planner.write_of(line).settles_in.map(|span| span.as_secs());
    assert_eq!(settles("POST /solr/c/update []"), None);
    assert_eq!(settles("GET /solr/c/update?commit=true"), Some(0));
    assert_eq!(settles("GET /solr/c/update?commit=true&waitSearcher=off"), None);
    assert_eq!(settles("POST /solr/c/update?commitWithin=0 []"), None);
    assert!(planner.write_of("GET /solr/c/update?commit=true").commits);
    assert!(!planner.write_of("GET /solr/c/update?commit=true&collection=d").commits);
    assert!(planner.write_of("POST /solr/c/update []").may_stop_midway);
    assert_eq!(settles("POST /solr/c/update/ <commit />"), Some(0));
    assert_eq!(settles("POST /solr/c/update/json/docs?commitWithin=9000 {}"), Some(10));
    assert_eq!(settles("POST /solr/c/update <add commitWithin=\"20000\"/>"), Some(21));
    assert_eq!(settles(r#"POST /solr/c/update {"add":{"commitWithin": 8000}}"#), Some(9));
    assert_eq!(settles("POST /solr/c/update <add><doc>commitWithin=\"1\"</doc></add>"), None);
    assert_eq!(
        settles(r#"POST /solr/c/update [{"t":"<add commitWithin=1> \"commitWithin\":1"}]"#),
        None
    );
    assert_eq!(
        planner.write_of("GET /solr/admin/collections?action=RELOAD").touches,
        Touches::Backend
    );
}

#[test]
fn solr_writes_are_found_under_any_handler_and_in_any_place() {
    let planner = planner("solr", |_| ());
    for line in [
        "GET /solr/c/mine?suggest.build=true",
        "POST /solr/c/suggest debug=true&suggest.build=true | content-type: application/x-www-form-urlencoded",
        r#"POST /solr/c/spell {"params":{"spellcheck.reload":true}}"#,
        "GET /solr/c/mine?commit=true",
        "GET /solr/c/replication?command=restore",
        "GET /solr/c/stream?expr=update(d,search(c))",
        "POST /solr/c/stream expr=a",
    ] {
        assert_eq!(planner.write_of(line).touches, Touches::Backend, "{line}");
    }
    planner.lookup_of("GET /solr/c/spell?q=a&spellcheck.build=false");
    planner.lookup_of("GET /solr/c/select?json.facet={a:{field:site.building}}");
    planner.assert_bypasses(&[
        ("GET /solr/c/replication?command=details", Reason::NotSearch),
        ("GET /solr/c/stream?expr=search(c,q=update)", Reason::NotSearch),
    ]);
}

#[test]
fn typesense_keeps_the_spellings_that_it_can_tell_apart() {
    let get = |rest| format!("GET /collections/c/documents/search?{rest}");
    planner("typesense", |_| ()).assert_groups(&[
        &[&get("q=red+tea"), &get("q=Red%20TEA")],
        &[&get("q=red++tea")],
        &[&get("q=+red+tea")],
        &[&get("q=red+tea+")],
        &[&get("q=tea&pre_segmented_query=true")],
        &[&get("q=Tea&pre_segmented_query=true")],
        &[r#"POST /multi_search?q=tea {"searches":[{"q":"tea"}]}"#],
        &[r#"POST /multi_search?q=Tea {"searches":[{"q":"tea"}]}"#],
    ]);
    planner("typesense", |settings| settings.normalize.keep_spacing = Some(false))
        .assert_groups(&[&[&get("q=red+tea"), &get("q=+Red++tea+")]]);
}

#[test]
fn a_typesense_search_depends_on_each_collection_that_it_names() {
    let planner = planner("typesense", |_| ());
    for line in [
        "GET /collections/a/documents/search?collection=b",
        r#"POST /multi_search?collection=b {"searches":[{"collection":"a"}]}"#,
    ] {
        let scopes = planner.description_of(line).subject.scopes;
        assert!(["a", "b"].iter().all(|name| scopes.contains(&Scope::index(name))), "{line}");
    }
}

#[test]
fn a_query_that_the_engine_rewrote_is_not_respelled() {
    let line = "GET /collections/c/documents/search?q=Cap";
    let echoes = planner("typesense", |_| ()).description_of(line).echoes;
    let answer = |q| format!(r#"{{"request_params":{{"q":"{q}"}}}}"#).into_bytes();
    assert_eq!(respell(&answer("cap"), &echoes), Some(answer("Cap")));
    assert_eq!(respell(&answer("hat"), &echoes), None);
}

#[test]
fn typesense_and_meilisearch_tell_reads_from_writes() {
    let typesense = planner("typesense", |_| ());
    typesense.assert_bypasses(&[
        ("GET /collections/c/documents/search?q=a&sort_by=_rand():asc", Reason::Random),
        (r#"POST /multi_search {"searches":[{"nl_query":true}]}"#, Reason::Conversation),
        ("GET /collections/c/documents/export", Reason::NotSearch),
    ]);
    typesense.assert_groups(&[
        &["GET /collections/c/documents/search?q=A&sort_by=_rand(7):asc"],
        &[
            r#"POST /multi_search {"searches":[{"q":"Tea"}]} | content-type: text/plain"#,
            r#"POST /multi_search {"searches":[{"q":"tea"}]}"#,
        ],
    ]);
    assert_eq!(
        typesense.write_of("DELETE /collections/c/documents/search").touches,
        indexes(&["c"])
    );

    let meilisearch = planner("meilisearch", |_| ());
    meilisearch.assert_bypasses(&[("POST /indexes/i/documents/fetch {}", Reason::NotSearch)]);
    meilisearch.assert_groups(&[
        &[r#"POST /indexes/i/search {"q":"foo"}"#],
        &[r#"POST /indexes/i/search {"q":"foo "}"#],
        &[r#"POST /indexes/i/search {"q":"foo"} | meili-include-metadata: true"#],
    ]);
    assert!(meilisearch.write_of("POST /indexes/search/documents []").has_task);
}

#[test]
fn a_header_that_says_who_is_asking_is_a_credential() {
    let site = planner("generic", |_| ());
    let ask = |name, value| format!("GET /s?q=a | {name}: {value}");
    let naming = "Remote-User X-Remote-User REMOTE_USER X-User-Id X-UserId X-Tenant-Id \
        Authentication X-Consumer-Username X-Amzn-Oidc-Identity X-Amzn-Oidc-Data \
        X-Goog-Authenticated-User-Email X-SSL-Client-DN X-SSL-Client-Serial Client-Cert \
        X-Forwarded-User X-Forwarded-Email Remote-Groups Sec-Roles X-Scope-OrgID X-Account \
        X-Organization X-Client-Id X-MS-Client-Principal X-Uid X-On-Behalf-Of";
    for name in naming.split(' ') {
        site.assert_groups(&[&[&ask(name, "hush")], &[&ask(name, "bob")], &["GET /s?q=a"]]);
        let description = site.description_of(&ask(name, "hush"));
        assert!(description.credentials.len() == 1 && description.key_headers.is_empty(), "{name}");
    }
    let others = "User-Agent X-Amz-User-Agent Sec-Fetch-User X-Client-IP X-Elastic-Client-Meta \
        X-Meilisearch-Client X-MS-Client-Request-Id X-Correlation-Id X-Amzn-Trace-Id CDN-Loop \
        Upgrade-Insecure-Requests X-Requested-With";
    for name in others.split(' ') {
        site.assert_groups(&[&[&ask(name, "1"), "GET /s?q=a"]]);
    }
    assert!(site.lookup_of("GET /s?q=a&user=ann").credential.is_none());
    planner("generic", |settings| settings.normalize.ignore_headers = vec!["x-user-id".into()])
        .assert_groups(&[&[&ask("x-user-id", "ann"), "GET /s?q=a"]]);
}

const FORM: &str = " | content-type: application/x-www-form-urlencoded";

fn site_with_posts() -> Planner {
    let route = Route { path: "/post".into(), search: true, ..Route::default() };
    planner("generic", |settings| settings.routes = vec![route])
}

#[test]
fn a_term_is_found_wherever_a_search_has_it() {
    let check = |planner: &Planner, line: &str| {
        let subject = planner.description_of(line).subject;
        assert!(subject.has_terms("Shoes") && !subject.has_terms("hats"), "{line}");
    };
    let elasticsearch = planner("elasticsearch", |_| ());
    for kind in ["match_phrase_prefix", "match_bool_prefix", "term", "prefix", "fuzzy", "wildcard"]
    {
        for value in [r#""shoes""#, r#"{"value":"shoes*"}"#, r#"{"query":"shoes"}"#] {
            let line = format!(r#"POST /_search {{"query":{{"{kind}":{{"t":{value}}}}}}}"#);
            check(&elasticsearch, &line);
        }
    }
    for line in [
        r#"POST /_search {"query":{"combined_fields":{"query":"shoes","fields":["hats"]}}}"#,
        r#"POST /_search {"query":{"bool":{"must":[{"match":{"t":"a"}},{"terms":{"t":["shoes"]}}]}}}"#,
        r#"POST /_search {"suggest":{"s":{"text":"shoes"}},"sort":["hats"]}"#,
        r#"POST /_search/template {"id":"t","params":{"query":"a","kind":"shoes"}}"#,
        "POST /_msearch {}\n{\"query\":{\"term\":{\"t\":\"shoes\"}}}\n",
    ] {
        check(&elasticsearch, line);
    }
    for line in [
        r#"POST /solr/c/query {"params":{"q":"shoes"}}"#,
        r#"POST /solr/c/query {"query":{"edismax":{"query":"shoes"}}}"#,
        "GET /solr/c/select?q=%7B!edismax+v=$qq%7D&qq=shoes",
        "GET /solr/c/select?json=%7Bquery:shoes%7D",
    ] {
        check(&planner("solr", |_| ()), line);
    }
    for line in [
        "GET /s?s=price&keyword=shoes",
        "GET /s?q=&search=shoes",
        &format!("POST /post s=price&keyword=shoes{FORM}"),
    ] {
        check(&site_with_posts(), line);
    }
    let unicode = planner("generic", |settings| {
        settings.normalize.text = Some(TextMode::Unicode);
        settings.normalize.strip_accents = true;
    });
    assert!(
        unicode.description_of("GET /s?q=caf%C3%A9+stra%C3%9Fe").subject.has_terms("Straße café")
    );
}

#[test]
fn a_search_whose_words_cannot_be_shown_has_every_term() {
    let (site, solr) = (site_with_posts(), planner("solr", |_| ()));
    let elasticsearch = planner("elasticsearch", |_| ());
    let long = format!(r#"POST /_search {{"query":{{"term":{{"t":"{}"}}}}}}"#, "hush ".repeat(300));
    for (planner, line) in [
        (&site, "GET /s?q=caf%E9+shoes"),
        (&site, "GET /s?q=a;shoes"),
        (&site, r#"POST /post {"what":"shoes","pin":"hush"}"#),
        (&site, &format!("POST /post what=shoes&pin=hush{FORM}")),
        (&solr, r#"POST /solr/c/query {query:"shoes",params:{token:hush}}"#),
        (&solr, r#"POST /solr/c/query {"query":"{!edismax v=$qq}","params":{"qq":"shoes"}}"#),
        (&solr, &format!("POST /solr/c/select q={{!edismax+v=$qq}}&qq=shoes{FORM}")),
        (&solr, &format!("POST /solr/c/select json={{query:shoes,params:{{token:hush}}}}{FORM}")),
        (&solr, "GET /solr/c/select?json=%7Bquery:'caf%5Cu00e9'%7D"),
        (&elasticsearch, r#"POST /_search/template {"params":{"auth":{"query":"hush"}}}"#),
        (&elasticsearch, r#"POST /_search/template {"source":"{\"token\":\"hush\"}"}"#),
        (&elasticsearch, &long),
    ] {
        let subject = planner.description_of(line).subject;
        assert!(subject.has_terms("any") && !subject.text.contains("hush"), "{line}");
    }
    let plain = site.description_of("GET /s?q=word").subject;
    assert_eq!((&*plain.text, plain.scopes.len()), ("word", 1));
}

#[test]
fn a_value_that_a_purge_finds_is_not_folded_for_that() {
    planner("elasticsearch", |settings| settings.normalize.text = Some(TextMode::Plain))
        .assert_groups(&[
            &[r#"POST /_search {"query":{"term":{"t":"Shoes"}}}"#],
            &[r#"POST /_search {"query":{"term":{"t":"shoes"}}}"#],
        ]);
}

#[test]
fn every_start_of_a_target_is_a_prefix_of_its_subject() {
    let loosest = planner("generic", |settings| {
        settings.normalize.text = Some(TextMode::Unicode);
        (settings.normalize.strip_accents, settings.normalize.sort_terms) = (true, true);
    });
    for planner in [planner("generic", |_| ()), loosest] {
        for target in [
            "/s?q=Foo-Bar",
            "/s?q=C%2B%2B",
            "/s?q=TOYS",
            "/s?q=+Red%20%20Hat!&page=1",
            "/s?s=Price&q=Zebra+Apple&utm_source=x&api_key=k",
            "/caf%C3%A9?q=%C3%89t%C3%A9+Stra%C3%9Fe:",
        ] {
            let subject = planner.description_of(&format!("GET {target}")).subject;
            for prefix in (1..=target.len()).map(|end| &target[..end]) {
                assert!(subject.has_prefix(&planner.normalize_prefix(prefix)), "{prefix}");
            }
        }
    }
}

#[test]
fn a_prefix_with_parameters_finds_them_in_any_place_of_its_own_path() {
    let site = planner("generic", |_| ());
    let subject = site.description_of("GET /st?page=1&q=red+shoes").subject;
    let has = |prefix| subject.has_prefix(&site.normalize_prefix(prefix));
    assert!(has("/st?q=red"));
    for prefix in ["/st?q=blue", "/st?q=shoes", "/s?q=red", "/s?", "/ST"] {
        assert!(!has(prefix), "{prefix}");
    }
}

#[test]
fn a_search_that_may_read_another_index_depends_on_all() {
    let planner = planner("elasticsearch", |_| ());
    let reads_any = |line| planner.description_of(line).subject.scopes.contains(&Scope::ANY_INDEX);
    for line in [
        "POST /a/_msearch {\"index\":\"b\"}\n{}\n",
        "POST /a/_msearch {\"indices\":[\"b\"]}\n{}\n",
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
}

#[test]
fn no_folding_merges_a_meilisearch_prefix_with_a_whole_word() {
    let post = |text| format!(r#"POST /indexes/i/search {{"q":"{text}"}}"#);
    for mode in [TextMode::Plain, TextMode::Unicode] {
        planner("meilisearch", |settings| settings.normalize.text = Some(mode)).assert_groups(&[
            &[&post("foo"), &post(" Foo")],
            &[&post("foo ")],
            &["GET /indexes/i/search?q=foo"],
            &["GET /indexes/i/search?q=foo+"],
        ]);
    }
}

#[test]
fn what_only_looks_like_a_clock_chance_or_a_hidden_flag_is_cached() {
    let elasticsearch = planner("elasticsearch", |_| ());
    elasticsearch.assert_groups(&[
        &[r#"POST /_search {"query":{"match":{"source":"Random House"}}}"#],
        &[r#"POST /_search {"query":{"match":{"t":"now-defunct airlines"}}}"#],
        &["GET /i/_count?filter_path=count,_shards"],
        &["GET /i/_search?filter_path=took,timed_out,_shards.*,hits"],
        &["POST /_search {}", "POST /_search {} | content-encoding: identity"],
    ]);
    elasticsearch.assert_bypasses(&[
        (r#"POST /_search {"a":[{"script":"Math.random()"}]}"#, Reason::Random),
        (r#"POST /_search {"a":{"map_script":{"source":"new Random()"}}}"#, Reason::Random),
        (r#"POST /_search/template {"source":"{\"random_score\":{}}"}"#, Reason::Random),
        (r#"POST /_search {"term":{"t":"now-d/d"}}"#, Reason::Clock),
        ("GET /i/_count?filter_path=count", Reason::HiddenFlags),
        ("GET /i/_search?filter_path=hits,_shards", Reason::HiddenFlags),
    ]);

    let solr = planner("solr", |_| ());
    let get = |rest| format!("GET /solr/c/select?q=a&{rest}");
    solr.assert_groups(&[
        &[&get("fq=brand:%22NOW+Foods%22")],
        &[&get("json.facet={n:'sum(items(x))'}")],
        &[&get("json.facet={a:{field:debugger}}")],
    ]);
    solr.assert_bypasses(&[
        (&get("fq=d:%22NOW%22"), Reason::Clock),
        (&get("fq=brand:%22NOW+Foods%22+AND+d:NOW"), Reason::Clock),
        (&get("fq={!lucene+v=%22d:[NOW+TO+*]%22}"), Reason::Clock),
        (&get("json.facet={n:'max(ms())'}"), Reason::Clock),
        (&get("json={params:{debugQuery:true}}"), Reason::Debug),
    ]);
}

proptest! {
    #![proptest_config(crate::seeded(500))]

    #[test]
    fn a_normalized_target_is_its_own_normal_form_and_has_the_same_key(
        query in "((q|s|page|utm_x|Q)=([aB+]|%20|%41|OR|%3A){0,5}&){0,4}q=[aB+]{0,3}",
    ) {
        let planner = planner("generic", |_| ());
        let target = format!("/s?{query}");
        let normal = planner.normalize_target(&target);
        prop_assert_eq!(&planner.normalize_target(&normal), &normal);
        let key = |target| planner.lookup_of(&format!("GET {target}")).key;
        prop_assert_eq!(key(&normal), key(&target));
    }
}
