"""What needs a newer Meilisearch than CI has. pytest collects this only by name:

    MEILISEARCH_URL=http://127.0.0.1:7700 MEILISEARCH_MASTER_KEY=KEY \\
        pytest -s test_real_meilisearch.py newer_meilisearch.py

It makes indexes and keys, and turns on experimental features, so give it a spare instance.
"""

import json
from collections import Counter
from contextlib import closing
from http.client import HTTPConnection
from random import Random
from urllib.parse import urlsplit

import pytest

from differential import Search, document
from harness import PATIENCE, Front
from meili_admin import Admin, bearer
from standins.base import DOCUMENTS
from test_real_meilisearch import TIMINGS, ids, reading, settings, tea
from wire import send

CUTOFF_MS = 5


@pytest.mark.parametrize(
    ("asker", "lowered"),
    [("master", False), ("master", True), ("proxy", False), ("proxy", True), ("nobody", False)],
)
def test_no_answer_that_was_cut_off_is_stored(
    start_before: Front, meili: Admin, asker: str, lowered: bool
) -> None:
    """`asker` has the key that may read the cutoff, which is small at first or `lowered` later."""
    random = Random(1)
    documents = [document(random, number) for number in range(500)]
    index = meili.index(documents, searchCutoffMs=None if lowered else CUTOFF_MS)
    proxy = start_before("meilisearch", meili.url, *([reading(meili)] if asker == "proxy" else []))
    key = meili.master_key if asker == "master" else meili.key("search")["key"]
    if lowered:
        quick = ids(tea(index, key), proxy.url)
        proxy.until_hit(quick, quick())
        line = f"PUT /indexes/{index}/settings/search-cutoff-ms"
        meili.finish(send(proxy.url, line, CUTOFF_MS, meili.master))
        # Hits on another index show that the proxy stores again.
        proxy.until_hit(ids(tea(meili.index(DOCUMENTS), key), proxy.url), ["1", "2"])
    counts: Counter[str] = Counter()
    for limit in range(1, 21):
        for search in 2 * slow_searches(index, key, limit):
            answer = search.to(proxy.url)
            assert answer.status == 200
            if b'"skipped"' in answer.body:
                counts.update(["cut off", "stored" if answer.stored else answer.outcome])
    print(dict(counts))
    assert counts["cut off"] > 0, "the engine was too fast to cut a search off"
    assert counts["MISS"] == counts["cut off"]


def slow_searches(index: str, key: str, limit: int) -> list[Search]:
    # With these details, an answer names the ranking rules that it "skipped" for lack of time.
    query = {"q": "green teapott coffe cocoas black white", "showRankingScoreDetails": True}
    named = query | {"indexUid": index}
    requests = [
        (f"POST /indexes/{index}/search", query | {"limit": limit}),
        ("POST /multi-search", {"queries": [named | {"limit": limit}]}),
        ("POST /multi-search", {"queries": [named], "federation": {"limit": limit}}),
    ]
    return [Search(line, body, bearer(key)) for line, body in requests]


@pytest.mark.parametrize("reader", [True, False], ids=["with-key", "without-key"])
def test_a_write_to_a_joined_index_shows(start_before: Front, meili: Admin, reader: bool) -> None:
    meili.enable("foreignKeys")
    owners = meili.index([{"id": name, "city": "Lima"} for name in ("ann", "bob")])
    index = meili.index(DOCUMENTS, foreignKeys=[{"foreignIndexUid": owners, "fieldName": "owner"}])
    proxy = start_before("meilisearch", meili.url, "writes.scope=index", settings(meili, reader))
    search = tea(index, meili.key("search")["key"])

    def cities() -> set[str]:
        return {hit["owner"]["city"] for hit in search.to(proxy.url).json()["hits"]}

    proxy.until_hit(cities, {"Lima"})
    moved = [{"id": "ann", "city": "Quito"}]
    meili.finish(send(proxy.url, f"PUT /indexes/{owners}/documents", moved, meili.master), cities)
    proxy.until_hit(cities, {"Lima", "Quito"})


def test_a_search_for_another_node_has_its_own_entry(start_before: Front, meili: Admin) -> None:
    meili.enable("network")
    body = {"queries": [{"indexUid": meili.index(DOCUMENTS), "q": "tea"}], "federation": {}}
    proxy = start_before("meilisearch", meili.url)
    pair = [
        Search("POST /multi-search", body, meili.master | more)
        for more in ({}, {"Meili-Proxy-Search": "true"})
    ]
    direct = [search.to(meili.url).without(*TIMINGS) for search in pair]
    assert direct[0] != direct[1]
    for _ in range(3):
        assert [search.to(proxy.url).without(*TIMINGS) for search in pair] == direct


def test_the_stream_of_logs_passes_through(start_before: Front, meili: Admin) -> None:
    meili.enable("logsRoute")
    index = meili.index(DOCUMENTS)
    proxy = start_before("meilisearch", meili.url)
    search = ids(tea(index, meili.master_key), proxy.url)
    proxy.until_hit(search, ["1", "2"])
    with closing(HTTPConnection(urlsplit(proxy.url).netloc, timeout=PATIENCE)) as connection:
        body = json.dumps({"target": "info", "mode": "json"})
        headers = meili.master | {"Content-Type": "application/json"}
        connection.request("POST", "/logs/stream", body, headers)
        try:
            stream = connection.getresponse()
            meili.call("GET /version?marker")
            # The stream is still open, so these lines were not held back until its end.
            assert any(b"marker" in stream.readline() for _ in range(100))
            assert proxy.hit(search) == ["1", "2"]
        finally:
            meili.call("DELETE /logs/stream")


def test_listing_fields_flushes_nothing(start_before: Front, meili: Admin) -> None:
    index = meili.index(DOCUMENTS)
    proxy = start_before("meilisearch", meili.url)
    search = ids(tea(index, meili.master_key), proxy.url)
    proxy.until_hit(search, ["1", "2"])
    assert send(proxy.url, f"POST /indexes/{index}/fields", {}, meili.master).status == 200
    assert proxy.hit(search) == ["1", "2"]
