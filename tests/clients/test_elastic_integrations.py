"""Searchkit itself, and requests in the form that ElasticPress 5 gives them, on a real engine."""

import subprocess
from collections.abc import Iterator
from uuid import uuid4

import pytest

import engines
from harness import PATIENCE, Front
from standins.base import DOCUMENTS, NEW_DOCUMENT, Json
from wire import Answer, ndjson, send


@pytest.fixture
def direct(elasticsearch_url: str) -> Iterator[str]:
    lines = [line for each in DOCUMENTS for line in indexing(each)]
    assert send(elasticsearch_url, "POST /drinks/_bulk?refresh", ndjson(*lines)).status == 200
    yield elasticsearch_url
    send(elasticsearch_url, "DELETE /drinks")


def indexing(document: Json) -> list[Json]:
    return [{"index": {"_id": document["id"]}}, document | {"post_date_gmt": "2020-01-01"}]


def searchkit(url: str) -> str:
    command = ["node", str(engines.unpacked("web/built/searchkit.cjs")), url, "tea"]
    return subprocess.check_output(command, text=True, timeout=PATIENCE).strip()


def test_searchkit_hits_until_a_write(start_before: Front, direct: str) -> None:
    proxy = start_before("elasticsearch", direct)
    for expect in (proxy.miss, proxy.hit):
        assert expect(lambda: searchkit(proxy.url)) == "black tea, green tea"
    send(proxy.url, "PUT /drinks/_doc/4?refresh", NEW_DOCUMENT)
    assert proxy.miss(lambda: searchkit(proxy.url)) == "black tea, green tea, white tea"


def elasticpress(url: str, line: str, body: object = None) -> Answer:
    headers = {
        "Content-Type": "application/json",
        "Accept-Encoding": "deflate;q=1.0, compress;q=0.5",
        "User-Agent": "WordPress/6.1; https://shop.example; ElasticPress/5.0.2",
        "X-ElasticPress-Request-ID": uuid4().hex,
    }
    answer = send(url, line, body, headers)
    assert answer.status == 200, answer.body
    return answer


def search_posts(url: str) -> list[str]:
    """The default search. Its decay has no origin, and so counts from now."""
    text = {"query": "tea", "fields": ["title^1"]}
    ways: list[Json] = [{"type": "phrase", "boost": 3}, {"operator": "and", "fuzziness": "auto"}]
    decay = {"exp": {"post_date_gmt": {"scale": "14d", "decay": 0.25, "offset": "7d"}}}
    scored = {
        "query": {"bool": {"should": [{"multi_match": text | way} for way in ways]}},
        "functions": [decay, {"weight": 0.001}],
        "score_mode": "sum",
        "boost_mode": "multiply",
    }
    body = {
        "from": 0,
        "size": 10,
        "post_filter": {"bool": {"must": [{"terms": {"owner.keyword": ["ann", "bob"]}}]}},
        "query": {"function_score": scored},
        "sort": [{"_score": {"order": "desc"}}],
    }
    hits = elasticpress(url, "POST /drinks/_search", body).json()["hits"]["hits"]
    return sorted(hit["_id"] for hit in hits)


def test_elasticpress_bypasses_until_the_clock_has_a_lifetime(
    start_before: Front, direct: str
) -> None:
    proxy = start_before("elasticsearch", direct)
    for _ in range(2):
        assert proxy.bypass(lambda: search_posts(proxy.url)) == ["1", "2"]


def test_elasticpress_hits_until_a_post_is_saved(start_before: Front, direct: str) -> None:
    proxy = start_before("elasticsearch", direct, "clock.lifetime=5m")
    assert proxy.miss(lambda: search_posts(proxy.url)) == ["1", "2"]
    for target in ("/", "/_nodes/plugins", "/_cat/indices?format=json", "/drinks/_mapping"):
        elasticpress(proxy.url, f"GET {target}")
    elasticpress(proxy.url, "POST /drinks/_mget", {"ids": [1]})
    assert proxy.hit(lambda: search_posts(proxy.url)) == ["1", "2"]
    elasticpress(proxy.url, "POST /drinks/_bulk", ndjson(*indexing(NEW_DOCUMENT)) + b"\n\n")
    proxy.until_renewed(lambda: search_posts(proxy.url), ["1", "2"], ["1", "2", "4"])
