//! Typesense and Meilisearch, and rules that are checked on several engines.

use super::*;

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
        (r#"{"response":{}}"#, Err(Reason::HiddenFlags)),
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
    assert!(meilisearch.write_of("POST /indexes/search/documents []").task.is_some());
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

#[test]
fn a_planned_persisted_query_is_described_although_it_has_been_forgotten() {
    let digest = ring::digest::digest(&ring::digest::SHA256, b"{a}");
    let hash: String = digest.as_ref().iter().map(|byte| format!("{byte:02x}")).collect();
    let line = |query| {
        format!(
            r#"POST /graphql {{{query}"extensions":{{"persistedQuery":{{"sha256Hash":"{hash}"}}}}}}"#
        )
    };
    let (knowing, forgetful) = (planner("graphql", |_| ()), planner("graphql", |_| ()));
    knowing.lookup_of(&line(r#""query":"{a}","#));
    let (request, lookup) = (request(&line("")), knowing.lookup_of(&line("")));
    let about = forgetful.planned((&request).into(), request.body(), &lookup).describe();
    assert_eq!(&*about.subject.target, "/graphql");
}
