//! What each family of an engine's paths does to the cache.

use super::*;

#[derive(Debug, PartialEq)]
enum Effect {
    None,
    Recheck,
    Flush,
    FlushAndRecheck,
}

/// `lines` are parted by semicolons or line ends.
#[track_caller]
fn assert_effect(engine: &str, expected: Effect, lines: &str) {
    let planner = planner(engine, |_| ());
    for line in lines.split([';', '\n']).map(str::trim).filter(|line| !line.is_empty()) {
        let effect = match planner.plan_of(line) {
            Plan::Write(Write { touches: Touches::Credentials, .. }) => Effect::Recheck,
            Plan::Write(Write { revokes: true, .. }) => Effect::FlushAndRecheck,
            Plan::Write(_) => Effect::Flush,
            Plan::Lookup(_) | Plan::Bypass(_) => Effect::None,
        };
        assert_eq!(effect, expected, "{line}");
    }
}

#[test]
fn only_real_writes_flush_elasticsearch_and_opensearch() {
    let harmless = "
        POST /_cat/count; POST /_cluster/allocation/explain; POST /i/_disk_usage; POST /i/_flush
        POST /i/_fleet/_fleet_search; POST /_resolve/index/i; POST /_profiling/flamegraph
        POST /_text_structure/find_structure; POST /_transform/t/_preview; POST /_query_rules/r/_test
        POST /_ml/anomaly_detectors/j/results/buckets; POST /_ml/calendars; POST /_tasks/t/_cancel
        POST /_ml/data_frame/_evaluate; POST /_watcher/_query/watches; PUT /_snapshot/r/s
        PUT /_index_template/t; PUT /_ingest/pipeline/p; POST /_reindex/t/_rethrottle
        POST /_application/analytics/c/event/search_click; PUT /i/_analytics/click
        POST /_security/user/ann/_has_privileges; POST /_security/api_key; POST /_security/_query/role
        POST /_plugins/_ism/explain/i; POST /_plugins/_knn/models/_search; OPTIONS /i/_refresh
        PUT /_enrich/policy/p/_execute; PUT /_ilm/policy/p; POST /_ilm/stop; POST /i/_ilm/remove
        PUT /_ml/calendars/c/jobs/j; POST /_ml/filters/f/_update; PUT /_ccr/auto_follow/a
        PUT /_plugins/_ism/policies/p; POST /_plugins/_ism/add/i; POST /_plugins/_ml/_train_predict/a
        PUT /_plugins/geospatial/ip2geo/datasource/d; PATCH /_plugins/_security/api/audit
        POST /_plugins/_security/authinfo; POST /_plugins/_ml/memory; POST /i/_reactivesearch {}";
    assert_effect("elasticsearch", Effect::None, harmless);
    let writes = "
        PUT /i; DELETE /i; POST /i/_doc; PUT /i/_doc/_search; DELETE /i/_doc/_explain; GET /_refresh
        POST /i/_update/_explain; POST /i/_create/_search; POST /i/_close; POST /i/_forcemerge
        POST /_aliases; POST /_alias/_search; POST /_scripts/_search; PUT /_cluster/settings
        POST /_snapshot/r/s/_restore; POST /_snapshot/r/s/_mount; PUT /_synonyms/s; POST /_bulk/stream
        PUT /_query_rules/r; PUT /_search/pipeline/p; DELETE /_data_stream/d; PUT /_inference/t/e
        POST /_watcher/watch/w/_execute; POST /_transform/t/_start; POST /_plugins/_ml/models/m/_deploy
        POST /_ilm/move/i; POST /i/_ilm/retry; PUT /i/_ccr/follow; PUT /geospatial/_doc/ip2geo
        PUT /_plugins/geospatial/geojson/_upload; PUT /geospatial/ip2geo/1
        POST /_plugins/_refresh_search_analyzers/i; POST /_unheard/of; POST /i/_unheard";
    assert_effect("elasticsearch", Effect::Flush, writes);
    let revoking = "
        DELETE /_security/api_key; DELETE /_security/oauth2/token; PUT /_security/user/a/_disable
        POST /_security/saml/logout; POST /_security/user/_password; PUT /_plugins/_security/api/account";
    assert_effect("opensearch", Effect::Recheck, revoking);
    let roles = "
        PUT /_security/role/r; PUT /_security/user/ann; PUT /_security/api_key/k
        PATCH /_plugins/_security/api/rolesmapping; PUT /_opendistro/_security/api/roles/r";
    assert_effect("opensearch", Effect::FlushAndRecheck, roles);
}

#[test]
fn only_real_writes_flush_solr() {
    let form = |lines: &[&str]| {
        let form = |line| format!("POST {line} | content-type: application/x-www-form-urlencoded");
        lines.iter().map(form).collect::<Vec<_>>().join("\n")
    };
    let harmless = "
        POST /solr/c/tag text; POST /solr/c/update/extract?extractOnly=true; POST /solr/c/admin/ping
        GET /solr/admin/collections?action=BACKUP; GET /solr/c/mine?command=status";
    assert_effect("solr", Effect::None, harmless);
    assert_effect(
        "solr",
        Effect::None,
        &form(&["/solr/c/mine q=a", "/solr/admin/cores action=STATUS"]),
    );
    let writes = "
        POST /solr/c/mine []; GET /solr/c/mine?command=full-import; POST /solr/c/update/extract
        POST /solr/c/update/extract?extractOnly=true&commit=true; DELETE /api/collections/c";
    assert_effect("solr", Effect::Flush, writes);
    let in_forms = form(&[
        "/solr/c/mine commit=true",
        "/solr/c/mine stream.body=x",
        "/solr/c/mine command=delta-import",
        "/solr/c/mine <add/>",
        "/solr/c/mine [{}]",
        "/solr/c/schema add-field:x",
        "/solr/admin/collections action=DELETE",
    ]);
    assert_effect("solr", Effect::Flush, &in_forms);
    let roles = "POST /solr/admin/authorization {}; POST /api/cluster/security/authentication {}";
    assert_effect("solr", Effect::FlushAndRecheck, roles);
}

#[test]
fn only_real_writes_flush_meilisearch_and_typesense() {
    let harmless = "
        POST /events; POST /keys; POST /indexes/i/fields; DELETE /tasks; POST /tasks/cancel
        POST /logs/stream; POST /webhooks; POST /export; POST /dynamic-search-rules; POST /dumps";
    assert_effect("meilisearch", Effect::None, harmless);
    let writes = "
        DELETE /indexes/i/documents/fetch; PATCH /dynamic-search-rules/r; DELETE /dynamic-search-rules
        PATCH /experimental-features; PATCH /network; POST /swap-indexes; POST /unheard";
    assert_effect("meilisearch", Effect::Flush, writes);
    assert_effect("meilisearch", Effect::Recheck, "DELETE /keys/k; PATCH /keys/k");

    let harmless = "
        POST /keys; POST /health; POST /config; POST /operations/cache/clear; PUT /analytics/rules/r
        POST /analytics/events; POST /conversations/models";
    assert_effect("typesense", Effect::None, harmless);
    let writes = "PUT /presets/p; PUT /stopwords/s; PUT /curation_sets/c; POST /analytics/flush; POST /unheard";
    assert_effect("typesense", Effect::Flush, writes);
    assert_effect("typesense", Effect::Recheck, "DELETE /keys/1; POST /limits");
}

#[test]
fn a_route_can_say_that_a_post_only_reads() {
    for engine in ["solr", "generic"] {
        let route = Route {
            path: "/c/*".into(),
            methods: vec!["POST".into()],
            read: true,
            ..Route::default()
        };
        let planner = planner(engine, |settings| settings.routes = vec![route]);
        planner.assert_bypasses(&[("POST /c/mine {}", Reason::NotSearch)]);
        planner.write_of("PUT /c/mine {}");
    }
}

#[test]
fn ignored_writes_still_have_credentials_checked_again() {
    let planner = planner("elasticsearch", |settings| settings.writes.action = WriteAction::Ignore);
    assert_eq!(planner.write_of("PUT /_security/role/r").touches, Touches::Credentials);
    planner.assert_bypasses(&[("POST /i/_doc", Reason::Write)]);
}

#[test]
fn an_answer_for_one_client_is_never_looked_up() {
    let planner =
        |engine| planner(engine, |settings| settings.clock.lifetime = Duration::from_secs(9));
    planner("opensearch").assert_bypasses(&[
        (r#"POST /i/_search {"ext":{"ubi":{}}}"#, Reason::Personal),
        (r#"POST /i/_search {"ext":{"ubi":{}},"a":"now-1d",}"#, Reason::Personal),
        (r#"POST /i/_search {"query":{"agentic":{"query_text":"now-1d"}}}"#, Reason::Conversation),
        (r#"POST /i/_reactivesearch {"query":[{"enableAI":true}]}"#, Reason::Conversation),
    ]);
    planner("solr")
        .assert_bypasses(&[("GET /solr/c/select?fq=t:NOW&cursorMark=*", Reason::Cursor)]);
    let search = "GET /collections/c/documents/search?personalization_user_id=7";
    planner("typesense").assert_bypasses(&[(search, Reason::Personal)]);
}

#[test]
fn analytics_ids_stay_out_of_the_key() {
    planner("meilisearch", |_| ()).assert_groups(&[
        &[
            "GET /indexes/i/search",
            "GET /indexes/i/search | x-ms-user-id: 1 | x-posthog-session-id: 2",
        ],
        &["GET /indexes/i/search | meili-proxy-search: true"],
    ]);
    planner("typesense", |_| ()).assert_groups(&[&[
        "POST /multi_search {}",
        "POST /multi_search?x-typesense-user-id=1 {} | x-typesense-user-id: 1",
    ]]);
    // Elsewhere the name may well be a gateway's.
    assert!(
        planner("generic", |_| ()).lookup_of("GET /?q=a | x-ms-user-id: 1").credential.is_some()
    );
}

#[test]
fn an_answer_that_lacks_a_shard_or_its_meaning_is_not_stored() {
    let opensearch = planner("opensearch", |_| ());
    opensearch.assert_verdicts(&[
        (r#"{"_shards":{"total":5,"successful":4,"failed":0}}"#, Err(Reason::Partial)),
        (
            r#"{"responses":[{"_shards":{"total":5,"successful":4,"skipped":1}}]}"#,
            Err(Reason::Partial),
        ),
        (r#"{"_shards":{"total":5,"successful":5,"skipped":4}}"#, Ok(())),
    ]);
    let reactive = |answer: &str| opensearch.verdict("POST /i/_reactivesearch", answer.as_bytes());
    assert_eq!(
        reactive(r#"{"settings":{"took":1},"list":{"timed_out":true}}"#),
        Err(Reason::Partial)
    );
    assert_eq!(reactive(r#"{"settings":{"took":1},"list":{"timed_out":false}}"#), Ok(()));
    planner("meilisearch", |_| ()).assert_verdicts(&[
        (r#"{"results":[{"semanticHitCount":0}]}"#, Err(Reason::KeywordsOnly)),
        (r#"{"semanticHitCount":1}"#, Ok(())),
    ]);
}
