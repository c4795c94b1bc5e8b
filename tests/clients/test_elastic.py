"""The official clients: OpenSearch's before the real engine, Elasticsearch's before a stand-in."""

from collections.abc import Iterator
from dataclasses import dataclass

import elasticsearch
import opensearchpy
import pytest

from harness import PATIENCE, Front, Proxy, Start
from opensearch_admin import fill
from standins.base import ADMIN, DOCUMENTS, NEW_DOCUMENT, Json
from standins.elastic import Elasticsearch

Client = elasticsearch.Elasticsearch | opensearchpy.OpenSearch
TEA = {"query": {"match": {"title": "tea"}}, "size": 10, "sort": ["id.keyword"]}
COFFEE = {"query": {"match": {"title": "coffee"}}}


@dataclass
class Product:
    """An engine with DOCUMENTS, where a write shows only at a refresh."""

    name: str
    url: str
    start_before: Front

    def site(self, *settings: str) -> Proxy:
        return self.start_before(self.name, self.url, *settings)

    def client(self, url: str, compress: bool = False) -> Client:
        options = {"http_compress": compress, "max_retries": 0}
        if self.name == "opensearch":
            return opensearchpy.OpenSearch(url, timeout=PATIENCE, **options)
        return elasticsearch.Elasticsearch(url, api_key=ADMIN, request_timeout=PATIENCE, **options)


@pytest.fixture(params=["elasticsearch", "opensearch"])
def product(request: pytest.FixtureRequest, start_before: Front) -> Iterator[Product]:
    if request.param == "opensearch":
        url = request.getfixturevalue("opensearch")
        fill(url, "drinks", DOCUMENTS, refresh_interval=-1)
        yield Product("opensearch", url, start_before)
    else:
        with Elasticsearch() as engine:
            yield Product("elasticsearch", engine.url, start_before)


def search(client: Client, body: Json = TEA) -> Json:
    return dict(client.search(index="drinks", body=body)) | {"took": 0}


def ids(result: Json) -> list[str]:
    return [hit["_id"] for hit in result["hits"]["hits"]]


def test_a_miss_then_a_hit_for_a_new_client(product: Product) -> None:
    site = product.site()
    direct = search(product.client(product.url))
    assert ids(direct) == ["1", "2"]
    assert site.miss(lambda: search(product.client(site.url))) == direct
    assert site.hit(lambda: search(product.client(site.url), dict(reversed(TEA.items())))) == direct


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
    assert site.hit(lambda: search(compressing)) == first
    assert site.hit(lambda: search(product.client(site.url))) == first
    assert ids(site.miss(lambda: search(compressing, COFFEE))) == ["3"]


def test_what_is_stored_after_a_write_ends_with_its_refresh(product: Product) -> None:
    site = product.site("writes.settle=1h")
    client = product.client(site.url, compress=True)
    search(client)
    client.bulk(body=[{"index": {"_index": "drinks", "_id": "4"}}, NEW_DOCUMENT])
    for expect in (site.miss, site.hit):
        assert ids(expect(lambda: search(client))) == ["1", "2"]
    client.indices.refresh(index="drinks")
    assert ids(site.miss(lambda: search(client))) == ["1", "2", "4"]
    assert ids(site.hit(lambda: search(client))) == ["1", "2", "4"]


def test_a_write_shows_after_the_engine_refreshes_by_itself(product: Product) -> None:
    # The refresh below must come within this time, on a busy machine too.
    site = product.site("writes.settle=5s")
    client = product.client(site.url)
    search(client)
    client.index(index="drinks", id="4", body=NEW_DOCUMENT)
    assert ids(search(client)) == ["1", "2"]
    product.client(product.url).indices.refresh(index="drinks")
    site.until_renewed(lambda: ids(search(client)), ["1", "2"], ["1", "2", "4"])


def test_a_write_that_refreshes_needs_no_settling(product: Product) -> None:
    site = product.site("writes.settle=1h")
    client = product.client(site.url)
    search(client)
    client.index(index="drinks", id="4", body=NEW_DOCUMENT, refresh="true")
    assert ids(site.miss(lambda: search(client))) == ["1", "2", "4"]
    site.hit(lambda: search(client))


def test_a_scroll_bypasses_and_invalidates_nothing(product: Product) -> None:
    site = product.site()
    client = product.client(site.url)
    search(client)

    def scroll() -> list[list[str]]:
        first = client.search(index="drinks", body=TEA | {"size": 1}, scroll="1m")
        cursor = {"scroll_id": first["_scroll_id"]}
        rest = [client.scroll(body=cursor | {"scroll": "1m"}) for _ in range(2)]
        client.clear_scroll(body=cursor)
        return [ids(page) for page in [first, *rest]]

    for _ in range(2):
        assert site.bypass(scroll) == [["1"], ["2"], []]
    site.hit(lambda: search(client))


def test_api_keys_are_kept_apart(start: Start) -> None:
    site = start("elasticsearch")

    def seen_by(key: str) -> list[str]:
        return ids(search(elasticsearch.Elasticsearch(site.url, api_key=key)))

    for expect in (site.miss, site.hit):
        assert expect(lambda: seen_by("ann")) == ["1"]
        assert expect(lambda: seen_by("bob")) == ["2"]
    with pytest.raises(elasticsearch.AuthenticationException):
        seen_by("wrong")
