"""A real Elasticsearch: the proxy's answers against the direct ones."""

from collections.abc import Callable, Iterator
from random import Random
from urllib.parse import quote

import pytest

from differential import TEXTS, Mix, Search, document
from harness import Front
from standins.base import Json
from wire import Answer, ndjson, send

DOCUMENTS = 100
TEA = {"query": {"match": {"title": "tea"}}}


@pytest.fixture
def direct(elasticsearch_url: str) -> Iterator[str]:
    yield elasticsearch_url
    ok(send(elasticsearch_url, "DELETE /_all"))


def ok(answer: Answer) -> Answer:
    assert answer.status in (200, 201), answer.body
    return answer


def fill(url: str, index: str, random: Random, **settings: object) -> None:
    # Other scores count deleted documents, until a merge drops them at a moment of its own.
    fixed = {"number_of_shards": 2, "number_of_replicas": 0, "similarity.default.type": "boolean"}
    ok(send(url, f"PUT /{index}", {"settings": fixed | settings}))
    bulk(url, f"/{index}/_bulk?refresh", [document(random, n) for n in range(DOCUMENTS)])


def bulk(url: str, target: str, documents: list[Json]) -> None:
    lines = [line for each in documents for line in ({"index": {"_id": each["id"]}}, each)]
    assert not ok(send(url, f"POST {target}", ndjson(*lines))).json()["errors"]


def searches(index: str, text: str) -> list[Search]:
    query = {"query": {"match": {"title": text}} if text else {"match_all": {}}}
    ranked = query | {"sort": ["_score", "id"], "size": 20}
    facets = {"owners": {"terms": {"field": "owner.keyword"}}, "sum": {"sum": {"field": "price"}}}
    lines = ndjson({}, ranked, {"index": "missing"}, ranked)
    return [
        Search(f"POST /{index}/_search", ranked),
        Search(f"GET /{index}/_search", ranked | {"highlight": {"fields": {"title": {}}}}),
        Search(f"POST /{index}/_search?typed_keys", query | {"size": 0, "aggs": facets}),
        # The order of these members is the order of the sort.
        Search(f"POST /{index}/_search", query | {"sort": {"price": "asc", "id": "desc"}}),
        Search(f"POST /{index}/_search", query | {"sort": {"id": "desc", "price": "asc"}}),
        Search(f"GET /{index}/_search?q={quote(text or '*')}&df=title&sort=price,id"),
        Search(f"POST /{index}/_count", query),
        Search(f"POST /{index}/_msearch", ndjson({}, ranked, {}, ranked | {"from": 20})),
        Search(f"POST /{index}/_msearch", lines, {"Content-Type": "application/x-ndjson"}),
    ]


def writes(url: str, random: Random) -> list[Callable[[], object]]:
    """One of each kind, twice. `shop` is an alias."""

    def some(count: int) -> list[Json]:
        return [document(random, random.randrange(DOCUMENTS)) for _ in range(count)]

    def call(line: str, body: object = None) -> Callable[[], object]:
        return lambda: ok(send(url, line, body))

    def swap(old: str, new: str) -> Callable[[], object]:
        actions = [{"remove": {"index": old, "alias": "shop"}}]
        actions += [{"add": {"index": new, "alias": "shop"}}]
        return call("POST /_aliases", {"actions": actions})

    def round_of(index: str, other: str) -> list[Callable[[], object]]:
        return [
            call("PUT /shop/_doc/500?refresh", document(random, 500) | {"title": "green tea"}),
            call(f"POST /{index}/_update/500?refresh=true", {"doc": {"price": -1}}),
            call("DELETE /shop/_doc/500?refresh=true"),
            lambda: bulk(url, f"/{index}/_bulk?refresh=true", some(20)),
            # This one shows only with the next.
            lambda: bulk(url, "/shop/_bulk", some(20)),
            call(f"GET /{index}/_refresh"),
            swap(index, other),
        ]

    return round_of("spring", "autumn") + round_of("autumn", "spring")


def test_a_mix_of_searches_and_writes_gives_the_direct_answers(
    start_before: Front, direct: str
) -> None:
    random = Random(1)
    for index in ("spring", "autumn"):
        fill(direct, index, random, refresh_interval=-1)
    ok(send(direct, "PUT /spring/_alias/shop"))
    proxy = start_before("elasticsearch", direct)
    pool = [s for index in ("shop", "spring") for text in TEXTS for s in searches(index, text)]
    mix = Mix(proxy.url, direct, pool, ["took"], random)
    counts = mix.run(writes(proxy.url, random), searches_between=100)
    assert counts["HIT"] > counts["searches"] / 4
    assert counts["changed"] > 50
    assert counts["status 200"] == counts["searches"]


def test_a_write_shows_once_the_engine_has_refreshed_by_itself(
    start_before: Front, direct: str
) -> None:
    fill(direct, "shop", Random(1), refresh_interval="1s")
    proxy = start_before("elasticsearch", direct)

    def count() -> int:
        return int(send(proxy.url, "GET /shop/_count").json()["count"])

    assert count() == DOCUMENTS
    ok(send(proxy.url, "POST /shop/_doc", {"title": "new"}))
    proxy.until_renewed(count, DOCUMENTS, DOCUMENTS + 1)


@pytest.mark.parametrize(
    ("settings", "failed"),
    [({}, 1), ({"routing.allocation.require._name": "no-such-node"}, 0)],
    ids=["failed", "unassigned"],
)
def test_an_answer_that_lacks_a_shard_is_not_stored(
    start_before: Front, direct: str, settings: Json, failed: int
) -> None:
    fill(direct, "shop", Random(1))
    # This index can't be sorted by price, since it has no such field.
    wait = "0" if settings else "1"
    ok(send(direct, f"PUT /empty?wait_for_active_shards={wait}", {"settings": settings}))
    proxy = start_before("elasticsearch", direct)
    body = TEA | {"sort": ["price"]}
    for _ in range(2):
        single = send(proxy.url, "POST /shop,empty/_search", body)
        multiple = send(proxy.url, "POST /shop,empty/_msearch", ndjson({}, body))
        for shards in (single.json()["_shards"], multiple.json()["responses"][0]["_shards"]):
            assert (shards["total"], shards["successful"], shards["failed"]) == (3, 2, failed)
        assert (single.outcome, multiple.outcome) == ("MISS", "MISS")


def test_reads_flush_nothing(start_before: Front, direct: str) -> None:
    fill(direct, "shop", Random(1))
    proxy = start_before("elasticsearch", direct)
    search = Search("POST /shop/_search", TEA)
    search.to(proxy.url)
    samples = [{"_source": {"title": "tea"}}]
    reads = [
        Search("POST /shop/_mget", {"ids": ["1"]}),
        Search("POST /shop/_explain/1", TEA),
        Search("POST /shop/_validate/query", TEA),
        Search("POST /shop/_termvectors/1?fields=title"),
        Search("POST /shop/_field_caps?fields=*"),
        Search("POST /shop/_search_shards"),
        Search("POST /_analyze", {"text": "tea"}),
        Search("POST /shop/_search?scroll=1m", TEA),
        Search("DELETE /_search/scroll/_all"),
        Search("POST /shop/_cache/clear"),
        Search(
            "POST /_ingest/pipeline/_simulate", {"pipeline": {"processors": []}, "docs": samples}
        ),
    ]
    for read in reads:
        assert ok(read.to(proxy.url)).outcome == "BYPASS"
        assert search.to(proxy.url).outcome == "HIT", read
