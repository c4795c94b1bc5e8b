use serde_json::{Value, json};

use super::*;
use crate::domain::predict::{Action, Document, Marks, Rule, Schema};

fn predicting(engine: &str) -> Planner {
    planner(engine, |settings| {
        (settings.writes.action, settings.json_depth) = (WriteAction::Predict, 32)
    })
}

/// Each document's action and id, then each read; or `unread`.
fn assert_batches(engine: &str, rows: &[(&str, &str)]) {
    let schema = Schema { id_field: Some("sku".into()), ..Schema::default() };
    for (line, expected) in rows {
        let write = request(line);
        let told = predicting(engine).writes().batch((&write).into(), write.body(), &schema).map(
            |batch| {
                let documents = batch.documents.iter().map(|document| {
                    format!("{:?} {}", document.action, document.id.as_deref().unwrap_or("-"))
                });
                let read = |read: &Read| {
                    read.body
                        .iter()
                        .fold(read.target.clone(), |target, body| format!("{target} {body}"))
                };
                documents.chain(batch.reads.iter().map(read)).collect::<Vec<_>>().join(", ")
            },
        );
        assert_eq!(told.as_deref().unwrap_or("unread"), *expected, "{line}");
    }
}

#[test]
fn typesense_s_writes() {
    assert_batches(
        "typesense",
        &[
            (r#"POST /collections/c/documents {"title":"a"}"#, "Create -"),
            (
                r#"PATCH /collections/c/documents/a+b {"n":1}"#,
                "Patch a b, /collections/c/documents/a%20b",
            ),
            ("DELETE /collections/c/documents/1", "Delete 1, /collections/c/documents/1"),
            (
                "POST /collections/c/documents/import?action=upsert {\"id\":\"1\"}\n{\"id\":\"2\"}",
                "Replace 1, Replace 2, /collections/c/documents/export?filter_by=id%3A%5B%601%60%2C%602%60%5D",
            ),
            (
                "DELETE /collections/c/documents?filter_by=id:[a-1]",
                "Delete a-1, /collections/c/documents/a-1",
            ),
            ("DELETE /collections/c/documents?filter_by=id:[1]||id:[2]", "unread"),
            ("DELETE /collections/c/documents?filter_by=n:1", "unread"),
            (r#"PATCH /collections/c/documents/1 {"$operations":{}}"#, "unread"),
            (r#"PUT /collections/c/synonyms/s {}"#, "unread"),
        ],
    );
}

#[test]
fn meilisearch_s_writes() {
    assert_batches(
        "meilisearch",
        &[
            (r#"POST /indexes/i/documents [{"sku":1}]"#, "Replace 1, /indexes/i/documents/1"),
            (
                "PUT /indexes/i/documents?primaryKey=n {\"n\":1}\n{\"n\":\"b\"} | content-type: application/x-ndjson",
                r#"Merge 1, Merge b, /indexes/i/documents/fetch {"ids":["1","b"],"limit":2}"#,
            ),
            ("POST /indexes/i/documents/delete-batch [7]", "Delete 7, /indexes/i/documents/7"),
            (r#"POST /indexes/i/documents [{"id":1}]"#, "unread"),
            ("POST /indexes/i/documents sku\n1 | content-type: text/csv", "unread"),
            (r#"POST /indexes/i/documents/delete {"filter":"a = 1"}"#, "unread"),
            ("DELETE /indexes/i/documents", "unread"),
        ],
    );
}

#[test]
fn elasticsearch_s_writes() {
    assert_batches(
        "opensearch",
        &[
            (r#"POST /i/_doc {"a":1}"#, "Create -"),
            (
                r#"PUT /i/_doc/1?routing=r {}"#,
                r#"Replace 1, /_mget {"docs":[{"_index":"i","_id":"1","routing":"r"}]}"#,
            ),
            (
                "POST /i/_bulk {\"create\":{\"_id\":1}}\n{}\n{\"delete\":{\"_index\":\"j\",\"_id\":2}}\n{\"update\":{\"_id\":3}}\n{\"doc\":{}}\n",
                r#"Create 1, Delete 2, Merge 3, /_mget {"docs":[{"_index":"j","_id":"2"},{"_index":"i","_id":"3"}]}"#,
            ),
            (r#"POST /i/_update/1 {"script":"s"}"#, "unread"),
            (r#"PUT /i/_doc/1?pipeline=p {}"#, "unread"),
            ("POST /_bulk {\"index\":{\"_index\":\"i\",\"pipeline\":\"p\"}}\n{}\n", "unread"),
            (r#"POST /i/_delete_by_query {}"#, "unread"),
            ("DELETE /i", "unread"),
        ],
    );
}

#[test]
fn solr_s_writes() {
    assert_batches(
        "solr",
        &[
            (
                r#"POST /solr/c/update?commit=true [{"sku":"a,b"},{"sku":2,"n":{"inc":1}}]"#,
                "Replace a,b, Merge 2, /solr/c/get?wt=json&ids=a%5C%2Cb%2C2",
            ),
            (
                r#"POST /update {"add":{"doc":{"sku":1}},"add":{"doc":{}},"delete":["3"]}"#,
                "Replace 1, Replace -, Delete 3, /get?wt=json&ids=1%2C3",
            ),
            (
                r#"POST /update/ <add><doc><field name="sku">a&amp;b</field><field name="n" update="set">1</field></doc></add>"#,
                "Merge a&b, /get?wt=json&ids=a%26b",
            ),
            ("POST /update <delete><id>1</id></delete>", "Delete 1, /get?wt=json&ids=1"),
            ("POST /update <delete><query>*:*</query></delete>", "unread"),
            (r#"POST /update {"delete":{"query":"*:*"}}"#, "unread"),
            (r#"POST /update [{"sku":1,"parts":[{"sku":2}]}]"#, "unread"),
            ("POST /update <add><doc><doc/></doc></add>", "unread"),
            (r#"POST /update?update.chain=x [{"sku":1}]"#, "unread"),
            ("POST /update <commit/>", "unread"),
        ],
    );
}

/// For each search, which of these new documents touch its answer; or `unread`.
fn assert_touched(engine: &str, id_field: &str, answer: &Value, rows: &[(&str, &str)]) {
    let planner = predicting(engine);
    for (line, expected) in rows {
        let (search, lookup) = (request(line), planner.lookup_of(line));
        let footprint = planner
            .planned((&search).into(), search.body(), &lookup)
            .footprint(answer.to_string().as_bytes());
        let told = footprint.map(|footprint| {
            let rule = |id: &str, title: &str| {
                let documents =
                    [Document::new(Some(id.into()), Action::Create, json!({ "title": title }))];
                footprint.touched_by(&Marks::of(&documents, id_field, &Schema::default()).unwrap())
            };
            assert_eq!(rule("1", ""), Some(Rule::HoldsDocument), "{line}");
            let touching = ["green-tea", "green", "coffee"]
                .into_iter()
                .filter(|title| rule("2", title).is_some());
            touching.collect::<Vec<_>>().join(" ")
        });
        assert_eq!(told.as_deref().unwrap_or("unread"), *expected, "{line}");
    }
}

const ALL_WORDS: &str = "green-tea";
const ANY_WORD: &str = "green-tea green";
const ANY_DOCUMENT: &str = "green-tea green coffee";

#[test]
fn typesense_needs_every_word_only_if_its_answer_shows_that_it_dropped_none() {
    let result = json!({ "hits": [{ "document": { "id": "1", "title": "Green teapot" } }] });
    assert_touched(
        "typesense",
        "id",
        &result,
        &[
            ("GET /collections/c/documents/search?query_by=title&q=green+tea", ALL_WORDS),
            ("GET /collections/c/documents/search?query_by=title&q=green+mint", ANY_WORD),
            (
                "GET /collections/c/documents/search?query_by=title&q=green+tea&drop_tokens_threshold=9",
                ANY_WORD,
            ),
            (
                "GET /collections/c/documents/search?query_by=title&q=*&filter_by=title:green",
                ANY_WORD,
            ),
            (
                "GET /collections/c/documents/search?query_by=title&q=*&filter_by=title:!=green",
                ANY_DOCUMENT,
            ),
            ("GET /collections/c/documents/search?query_by=title&q=-mint", ANY_DOCUMENT),
            ("GET /collections/c/documents/search?q=green&vector_query=v", "unread"),
            ("GET /collections/c/documents/search?q=green&filter_by=$other(a:1)", "unread"),
        ],
    );
    let multi =
        r#"POST /multi_search?query_by=title {"searches":[{"collection":"c","q":"green tea"}]}"#;
    assert_touched("typesense", "id", &json!({ "results": [result] }), &[(multi, ALL_WORDS)]);
}

#[test]
fn meilisearch_s_searches() {
    assert_touched(
        "meilisearch",
        "sku",
        &json!({ "hits": [{ "sku": 1, "title": "Green tea" }] }),
        &[
            (r#"POST /indexes/i/search {"q":"green tea"}"#, ANY_WORD),
            ("GET /indexes/i/search?q=tea", ALL_WORDS),
            (r#"POST /indexes/i/search {"filter":["title = tea"]}"#, ALL_WORDS),
            (r#"POST /indexes/i/search {"filter":"title = tea OR n = 1"}"#, ANY_DOCUMENT),
            (r#"POST /indexes/i/search {"q":"tea","hybrid":{}}"#, "unread"),
            (r#"POST /indexes/i/search {"q":"tea","limit":0}"#, "unread"),
            (r#"POST /indexes/i/similar {"id":1}"#, "unread"),
        ],
    );
}

#[test]
fn elasticsearch_s_searches() {
    let result =
        json!({ "hits": { "hits": [{ "_id": "1", "_source": { "title": "Green tea" } }] } });
    assert_touched(
        "elasticsearch",
        "_id",
        &result,
        &[
            (r#"POST /i/_search {"query":{"match":{"title":"green tea"}}}"#, ANY_WORD),
            (
                r#"POST /i/_search {"query":{"bool":{"must":{"match":{"t":"green"}},"filter":[{"term":{"t":"tea"}}]}}}"#,
                ALL_WORDS,
            ),
            (
                r#"POST /i/_search {"query":{"bool":{"should":[{"match":{"t":"tea"}},{"match":{"t":"green"}}]}}}"#,
                ANY_WORD,
            ),
            (
                r#"POST /i/_search {"query":{"bool":{"should":{"match":{"t":"tea"}},"filter":{"match_all":{}}}}}"#,
                ANY_DOCUMENT,
            ),
            (
                r#"POST /i/_search {"query":{"bool":{"must_not":{"match":{"t":"mint"}}}}}"#,
                ANY_DOCUMENT,
            ),
            ("GET /i/_search?q=title:tea", ALL_WORDS),
            ("GET /i/_search?q=tea+-mint", ANY_DOCUMENT),
            ("GET /i/_search?q=*ea", ANY_DOCUMENT),
            (r#"POST /i/_search {"size":0,"aggs":{}}"#, "unread"),
            (r#"POST /i/_search {"aggs":{"all":{"global":{}}}}"#, "unread"),
            (r#"POST /i/_search {"knn":{}}"#, "unread"),
            (r#"POST /i/_search {"query":{"has_child":{}}}"#, "unread"),
            ("GET /i/_count?q=tea", "unread"),
        ],
    );
    let multi = "POST /_msearch {}\n{\"query\":{\"match\":{\"t\":\"tea\"}}}\n";
    assert_touched(
        "elasticsearch",
        "_id",
        &json!({ "responses": [result] }),
        &[(multi, ALL_WORDS)],
    );
}

#[test]
fn solr_s_searches() {
    let mut result = json!({ "response": { "docs": [{ "sku": "1", "title": ["Green tea"] }] } });
    assert_touched(
        "solr",
        "sku",
        &result,
        &[
            ("GET /solr/c/select?q=green+tea", ANY_WORD),
            ("GET /solr/c/select?q=green&fq=title:tea", ALL_WORDS),
            (r#"POST /solr/c/query {"query":"green","filter":["title:tea"]}"#, ALL_WORDS),
            ("GET /solr/c/select?q=*:*", ANY_DOCUMENT),
            ("GET /solr/c/select?q=%7B!join%7Dtea", "unread"),
            ("GET /solr/c/select?q=tea&fl=sku:other", "unread"),
            ("GET /solr/c/select?q=tea&rows=0", "unread"),
        ],
    );
    result["spellcheck"] = json!({});
    assert_touched("solr", "sku", &result, &[("GET /solr/c/select?q=tea", "unread")]);
}
