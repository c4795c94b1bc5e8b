"""The official clients of Elasticsearch and OpenSearch, through the proxy."""

from dataclasses import dataclass

import elasticsearch
import opensearchpy
import pytest

from harness import PATIENCE, Site, Start
from standins.base import ADMIN, NEW_DOCUMENT, Json

Client = elasticsearch.Elasticsearch | opensearchpy.OpenSearch
TEA = {"query": {"match": {"title": "tea"}}, "size": 10}
COFFEE = {"query": {"match": {"title": "coffee"}}}


@dataclass
class Product:
    name: str
    start: Start

    def site(self, *settings: str) -> Site:
        return self.start(self.name, *settings)

    def client(self, url: str, key: str = ADMIN, compress: bool = False) -> Client:
        options = {"http_compress": compress, "max_retries": 0}
        if self.name == "opensearch":
            return opensearchpy.OpenSearch(url, http_auth=(key, "x"), timeout=PATIENCE, **options)
        return elasticsearch.Elasticsearch(url, api_key=key, request_timeout=PATIENCE, **options)


@pytest.fixture(params=["elasticsearch", "opensearch"])
def product(request: pytest.FixtureRequest, start: Start) -> Product:
    return Product(request.param, start)


def search(client: Client, body: Json = TEA) -> Json:
    return dict(client.search(index="drinks", body=body))


def ids(result: Json) -> list[str]:
    return [hit["_id"] for hit in result["hits"]["hits"]]


def test_a_miss_then_a_hit_for_a_new_client(product: Product) -> None:
    site = product.site()
    direct = search(product.client(site.engine.url))
    assert ids(direct) == ["1", "2"]
    assert site.miss(lambda: search(product.client(site.url))) == direct
    assert site.hit(lambda: search(product.client(site.url), dict(reversed(TEA.items())))) == direct
    assert len(site.engine.requests) == 2


def test_a_hit_has_the_product_the_vendor_type_and_its_own_opaque_id(start: Start) -> None:
    site = start("elasticsearch")
    for opaque_id, word in [("first", "MISS"), ("second", "HIT")]:
        client = elasticsearch.Elasticsearch(site.url, api_key=ADMIN, opaque_id=opaque_id)
        headers = client.search(index="drinks", body=TEA).meta.headers
        assert (headers["x-cache"], headers["x-opaque-id"]) == (word, opaque_id)
        assert headers["x-elastic-product"] == "Elasticsearch"
        assert headers["content-type"].startswith("application/vnd.elasticsearch+json")


def test_msearch_is_keyed_on_its_searches_in_order(product: Product) -> None:
    site = product.site()
    client = product.client(site.url)

    def msearch(first: Json, second: Json) -> list[list[str]]:
        answer = client.msearch(index="drinks", body=[{}, first, {}, second])
        return [ids(result) for result in answer["responses"]]

    assert site.miss(lambda: msearch(TEA, COFFEE)) == [["1", "2"], ["3"]]
    assert site.hit(lambda: msearch(TEA, COFFEE)) == [["1", "2"], ["3"]]
    assert site.miss(lambda: msearch(COFFEE, TEA)) == [["3"], ["1", "2"]]


def test_compressed_and_plain_requests_share_an_entry(product: Product) -> None:
    site = product.site()
    compressing = product.client(site.url, compress=True)
    first = site.miss(lambda: search(compressing))
    assert site.engine.requests[-1].headers["Content-Encoding"] == "gzip"
    assert site.hit(lambda: search(compressing)) == first
    assert site.hit(lambda: search(product.client(site.url))) == first
    assert ids(site.miss(lambda: search(compressing, COFFEE))) == ["3"]


def test_what_is_stored_after_a_write_ends_with_its_refresh(product: Product) -> None:
    site = product.site("writes.settle=1h")
    client = product.client(site.url, compress=True)
    search(client)
    client.bulk(body=[{"index": {"_index": "drinks"}}, NEW_DOCUMENT])
    for expect in (site.miss, site.hit):
        assert ids(expect(lambda: search(client))) == ["1", "2"]
    client.indices.refresh(index="drinks")
    assert ids(site.miss(lambda: search(client))) == ["1", "2", "4"]
    assert ids(site.hit(lambda: search(client))) == ["1", "2", "4"]


def test_a_write_shows_after_the_engine_refreshes_by_itself(product: Product) -> None:
    site = product.site()
    client = product.client(site.url)
    search(client)
    client.index(index="drinks", id="4", body=NEW_DOCUMENT)
    assert ids(search(client)) == ["1", "2"]
    site.engine.publish()
    site.until_renewed(lambda: ids(search(client)), ["1", "2"], ["1", "2", "4"])


def test_a_write_that_waits_for_its_refresh_needs_no_settling(product: Product) -> None:
    site = product.site("writes.settle=1h")
    client = product.client(site.url)
    search(client)
    client.index(index="drinks", id="4", body=NEW_DOCUMENT, refresh="wait_for")
    assert ids(site.miss(lambda: search(client))) == ["1", "2", "4"]
    site.hit(lambda: search(client))


def test_a_scroll_bypasses_and_invalidates_nothing(product: Product) -> None:
    site = product.site()
    client = product.client(site.url)
    search(client)

    def scroll() -> list[list[str]]:
        first = client.search(index="drinks", body=TEA, scroll="1m")
        cursor = {"scroll_id": first["_scroll_id"]}
        rest = [client.scroll(body=cursor) for _ in range(2)]
        client.clear_scroll(body=cursor)
        return [ids(page) for page in [first, *rest]]

    for _ in range(2):
        assert site.bypass(scroll) == [["1"], ["2"], []]
    site.hit(lambda: search(client))


def test_an_answer_with_a_failed_shard_is_not_stored(product: Product) -> None:
    site = product.site()
    client = product.client(site.url)
    calls = [
        lambda: ids(search(client)),
        lambda: ids(client.msearch(index="drinks", body=[{}, TEA])["responses"][0]),
    ]
    for partial, expected in [(True, ["1"]), (False, ["1", "2"])]:
        site.engine.partial = partial
        assert [site.miss(call) for call in calls] == [expected, expected]


def test_keys_are_kept_apart(product: Product) -> None:
    site = product.site()
    for expect in (site.miss, site.hit):
        assert ids(expect(lambda: search(product.client(site.url, "ann")))) == ["1"]
        assert ids(expect(lambda: search(product.client(site.url, "bob")))) == ["2"]
    refusals = (elasticsearch.AuthenticationException, opensearchpy.AuthenticationException)
    with pytest.raises(refusals):
        search(product.client(site.url, "wrong"))
