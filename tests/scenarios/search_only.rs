//! `--search-only`, for an engine that browsers reach.

use crate::support::Site;

#[tokio::test]
async fn only_searches_their_preflights_health_checks_and_allowed_routes_reach_the_engine() {
    let allowed =
        "search_only = true\n[[routes]]\npath = '/events/*'\nmethods = ['POST']\nallow = true";
    for (engine, passed, refused) in [
        (
            "elasticsearch",
            &[
                "POST /i/_search",
                "GET /i/_search?q=at:now-1d",
                "GET /",
                "OPTIONS /i/_search",
                "POST /events/click",
            ][..],
            &[
                "DELETE /i",
                "GET /_cat/indices",
                "GET /i/_doc/1",
                "POST /i/_doc/_search",
                "OPTIONS /i/_doc",
                "POST /events/../_bulk",
                "GET /_search/scroll",
            ][..],
        ),
        (
            "solr",
            &["GET /solr/c/select?q=a", "GET /solr/c/admin/ping"],
            &[
                "GET /solr/c/select?qt=/update",
                "GET /solr/c/admin/ping?stream.body=x",
                "GET /solr/c/get/admin/ping",
                "GET /solr/c/export",
            ],
        ),
        (
            "meilisearch",
            &["POST /multi-search", "GET /version"],
            &["GET /keys", "POST /indexes/i/documents/fetch"],
        ),
        (
            "typesense",
            &["POST /multi_search", "GET /health"],
            &["POST /health", "GET /collections/c/documents/export"],
        ),
        (
            "graphql",
            &["GET /?query=%7Ba%7D", "OPTIONS /"],
            &["GET /?query=mutation%7Ba%7D", "POST /", "GET /schema"],
        ),
    ] {
        let site = Site::with(&format!("engine = '{engine}'\n{allowed}")).await;
        let send = |line: &str| {
            let (method, target) = line.split_once(' ').unwrap();
            site.call(method, target).header("access-control-request-method", "POST")
        };
        for line in refused {
            assert_eq!(send(line).await.status, 403, "{engine}: {line}");
        }
        assert_eq!(site.backend.count(), 0);
        for line in passed {
            assert_eq!(send(line).await.status, 200, "{engine}: {line}");
        }
    }
}
