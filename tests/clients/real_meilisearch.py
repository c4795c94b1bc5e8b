"""A real Meilisearch: the proxy's answers against the direct ones.

No registry has the engine, so CI does not run this, and pytest collects it only by name:

    MEILISEARCH_URL=http://127.0.0.1:7700 MEILISEARCH_MASTER_KEY=KEY pytest -s real_meilisearch.py

It makes indexes and keys, and turns on experimental features, so give it a spare instance.
"""

import json
import time
from collections import Counter
from collections.abc import Callable, Iterator
from contextlib import closing
from http.client import HTTPConnection
from random import Random
from urllib.parse import quote, urlsplit

import pytest

from differential import TEXTS, Mix, Search, document
from harness import PATIENCE, Front
from meili_admin import Admin, administer, bearer, tenant_token
from standins.base import DOCUMENTS, NEW_DOCUMENT, Json
from wire import send

CUTOFF_MS = 5
TIMINGS = ("processingTimeMs", "requestUid")
SETTINGS: Json = {"filterableAttributes": ["owner", "price"], "sortableAttributes": ["price"]}


@pytest.fixture
def meili() -> Iterator[Admin]:
    with administer() as admin:
        yield admin


def reading(meili: Admin) -> str:
    """The setting that gives the proxy a key for tasks and for the settings of indexes."""
    return (
        f'watch.headers=["Authorization: Bearer {meili.key("tasks.get", "settings.get")["key"]}"]'
    )


def settings(meili: Admin, with_key: bool) -> str:
    """A proxy that has no key must be told the cutoff, or it stores only very quick answers."""
    return reading(meili) if with_key else "meilisearch.cutoff=1500ms"


def tea(index: str, key: str) -> Search:
    return Search(f"POST /indexes/{index}/search", {"q": "tea"}, bearer(key))


def ids(search: Search, url: str) -> Callable[[], list[str]]:
    return lambda: sorted(hit["id"] for hit in search.to(url).json()["hits"])


def searches(index: str, other: str, text: str, key: str) -> list[Search]:
    both = [{"indexUid": name, "q": text} for name in (index, other)]
    path = f"/indexes/{index}"
    requests: list[tuple[str, object]] = [
        (f"POST {path}/search", {"q": text, "limit": 30, "attributesToHighlight": ["title"]}),
        (f"POST {path}/search", {"q": text, "filter": "price < 50", "facets": ["owner"]}),
        (f"POST {path}/search", {"q": text, "sort": ["price:desc"], "page": 2, "hitsPerPage": 5}),
        (f"GET {path}/search?q={quote(text)}", None),
        (f"POST {path}/facet-search", {"q": text, "facetName": "owner"}),
        ("POST /multi-search", {"queries": both}),
        ("POST /multi-search", {"queries": both, "federation": {}}),
    ]
    return [Search(line, body, bearer(key)) for line, body in requests]


@pytest.mark.parametrize(("scope", "reader"), [("index", True), ("backend", False)])
def test_a_mix_of_searches_and_tasks_gives_the_direct_answers(
    start_before: Front, meili: Admin, scope: str, reader: bool
) -> None:
    random = Random(1)

    def some(count: int) -> list[Json]:
        return [document(random, number) for number in random.sample(range(60), count)]

    shop, other = (meili.index(some(50), **SETTINGS) for _ in range(2))
    proxy = start_before("meilisearch", meili.url, f"writes.scope={scope}", settings(meili, reader))
    key = meili.key("search")
    keys = [key["key"], *(tenant_token(key, {"filter": f"owner = {o}"}) for o in ("ann", "bob"))]
    pool = [s for each in keys for text in TEXTS[::2] for s in searches(shop, other, text, each)]
    pool += [s for text in TEXTS for s in searches(other, shop, text, meili.master_key)]
    pool += searches(shop, other, "tea", "wrong")
    mix = Mix(proxy.url, meili.url, pool, TIMINGS, random)

    def write(line: str, body: object = None) -> Callable[[], None]:
        def tempt() -> None:
            """Asks for answers that the task is about to change."""
            for search in mix.searches[:3]:
                search.to(proxy.url)

        return lambda: meili.finish(send(proxy.url, line, body, meili.master), tempt)

    writes = [
        write(f"POST /indexes/{shop}/documents", some(20)),
        write(f"PUT /indexes/{other}/documents", some(20)),
        write(f"POST /indexes/{shop}/documents/delete-batch", list(range(10))),
        write(f"PUT /indexes/{shop}/settings/synonyms", {"tea": ["cocoa"]}),
        write("POST /swap-indexes", [{"indexes": [shop, other]}]),
        write(f"POST /indexes/{other}/documents/delete", {"filter": "price > 80"}),
        write(f"PATCH /indexes/{shop}/settings", {"stopWords": ["green"]}),
        write(f"DELETE /indexes/{other}/documents"),
    ]
    counts = mix.run(writes, searches_between=150)
    assert counts["HIT"] > counts["searches"] / 5
    assert counts["changed"] > 50
    assert counts["status 200"] + counts["status 403"] == counts["searches"]


@pytest.mark.parametrize("reader", [True, False], ids=["with-key", "without-key"])
def test_a_writer_that_cannot_read_tasks_leaves_no_old_answer(
    start_before: Front, meili: Admin, reader: bool
) -> None:
    index = meili.index(DOCUMENTS)
    proxy = start_before("meilisearch", meili.url, settings(meili, reader))
    search = ids(tea(index, meili.key("search")["key"]), proxy.url)
    proxy.until_hit(search, ["1", "2"])
    writer = bearer(meili.key("documents.add")["key"])
    meili.finish(
        send(proxy.url, f"POST /indexes/{index}/documents", [NEW_DOCUMENT], writer), search
    )
    if reader:
        proxy.until_hit(search, ["1", "2", "4"])
    else:
        # Nobody tells the proxy that the task has ended.
        assert [proxy.miss(search) for _ in range(5)] == [["1", "2", "4"]] * 5


def test_tenant_tokens_are_kept_apart_and_expire(start_before: Front, meili: Admin) -> None:
    index = meili.index(DOCUMENTS, **SETTINGS)
    proxy = start_before("meilisearch", meili.url, reading(meili))
    key = meili.key("search")
    expiry = int(time.time()) + 4
    ann = tea(index, tenant_token(key, {"filter": "owner = ann"}, exp=expiry))
    bob = tea(index, tenant_token(key, {"filter": "owner = bob"}))
    proxy.until_hit(ids(ann, proxy.url), ["1"])
    proxy.until_hit(ids(bob, proxy.url), ["2"])
    deadline = time.monotonic() + PATIENCE
    while ann.to(meili.url).status == 200:
        assert time.monotonic() < deadline, "the engine still takes the token"
        time.sleep(0.1)
    assert ann.to(proxy.url).status == 403
    assert proxy.hit(ids(bob, proxy.url)) == ["2"]
    # A token ends with the key that signed it.
    assert send(proxy.url, f"DELETE /keys/{key['uid']}", None, meili.master).status == 204
    assert bob.to(proxy.url).status == 403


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


@pytest.mark.parametrize("call", ["events", "keys", "tasks", "fields", "fetch"])
def test_a_call_that_changes_no_result_flushes_nothing(
    start_before: Front, meili: Admin, call: str
) -> None:
    index = meili.index(DOCUMENTS)
    proxy = start_before("meilisearch", meili.url)
    search = ids(tea(index, meili.master_key), proxy.url)
    proxy.until_hit(search, ["1", "2"])
    new_key = {"actions": ["search"], "indexes": [index], "expiresAt": None}
    line, body, status = {
        # Only the hosted service has this route.
        "events": ("POST /events", {"eventType": "click", "indexUid": index}, 404),
        "keys": ("POST /keys", new_key, 201),
        "tasks": (f"DELETE /tasks?indexUids={index}", None, 200),
        "fields": (f"POST /indexes/{index}/fields", {}, 200),
        "fetch": (f"POST /indexes/{index}/documents/fetch", {}, 200),
    }[call]
    answer = send(proxy.url, line, body, meili.master)
    assert answer.status == status
    if call == "keys":
        meili.call(f"DELETE /keys/{answer.json()['uid']}")
        # Credentials are checked again after a change of keys, by the first search of each.
        send(proxy.url, f"POST /indexes/{index}/search", {"q": "coffee"}, meili.master)
    assert proxy.hit(search) == ["1", "2"]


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
