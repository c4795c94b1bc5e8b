//! Which spellings share a key, on a generic backend and under routes.

use proptest::prelude::*;

use super::*;

fn plain(settings: &mut Settings) {
    settings.normalize.text = Some(TextMode::Plain);
}

#[test]
fn generic_searches_merge_only_by_spelling() {
    planner("generic", plain).assert_groups(&[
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
        plain(settings);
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

proptest! {
    #![proptest_config(crate::seeded(500))]

    #[test]
    fn a_normalized_target_is_its_own_normal_form_and_has_the_same_key(
        query in "((q|s|page|utm_x|Q)=([aB+]|%20|%41|OR|%3A){0,5}&){0,4}q=[aB+]{0,3}",
    ) {
        let planner = planner("generic", plain);
        let target = format!("/s?{query}");
        let normal = planner.targets().normalize(&target);
        prop_assert_eq!(&planner.targets().normalize(&normal), &normal);
        let key = |target| planner.lookup_of(&format!("GET {target}")).key;
        prop_assert_eq!(key(&normal), key(&target));
    }
}
