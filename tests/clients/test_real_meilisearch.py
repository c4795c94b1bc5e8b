"""A real Meilisearch: the proxy's answers against the direct ones.

What needs a newer version than CI has is in newer_meilisearch.py.
"""

import time
from collections.abc import Callable
from random import Random
from urllib.parse import quote

import pytest

from differential import MODES, TEXTS, Mix, Mode, Search, Write, document
from harness import PATIENCE, Front
from meili_admin import Admin, bearer, tenant_token
from standins.base import DOCUMENTS, NEW_DOCUMENT, Json
from wire import send

TIMINGS = ("processingTimeMs", "requestUid")
SETTINGS: Json = {"filterableAttributes": ["owner", "price"], "sortableAttributes": ["price"]}


def reading(meili: Admin) -> str:
    """The setting that gives the proxy a key for tasks and for the settings of indexes."""
    key = meili.key("tasks.get", "settings.get", "indexes.get")["key"]
    return f'watch.headers=["Authorization: Bearer {key}"]'


def settings(meili: Admin, with_key: bool) -> str:
    """A proxy that has no key must be told the cutoff, or it stores only very quick answers."""
    return reading(meili) if with_key else "meilisearch.cutoff=1500ms"


def tea(index: str, key: str) -> Search:
    return Search(f"POST /indexes/{index}/search", {"q": "tea"}, bearer(key))


def ids(search: Search, url: str) -> Callable[[], list[str]]:
    return lambda: sorted(hit["id"] for hit in search.to(url).json()["hits"])


def searches(index: str, other: str, text: str, key: str, federates: bool) -> list[Search]:
    both = [{"indexUid": name, "q": text} for name in (index, other)]
    path = f"/indexes/{index}"
    requests: list[tuple[str, object]] = [
        (f"POST {path}/search", {"q": text, "limit": 30, "attributesToHighlight": ["title"]}),
        (f"POST {path}/search", {"q": text, "filter": "price < 50", "facets": ["owner"]}),
        (f"POST {path}/search", {"q": text, "sort": ["price:desc"], "page": 2, "hitsPerPage": 5}),
        (f"GET {path}/search?q={quote(text)}", None),
        (f"POST {path}/facet-search", {"q": text, "facetName": "owner"}),
        ("POST /multi-search", {"queries": both}),
    ]
    if federates:
        requests.append(("POST /multi-search", {"queries": both, "federation": {}}))
    return [Search(line, body, bearer(key)) for line, body in requests]


@pytest.mark.parametrize(
    ("mode", "scope", "reader"),
    [(MODES[0], "backend", False), *((mode, "index", True) for mode in MODES)],
    ids=str,
)
def test_a_mix_of_searches_and_tasks_gives_the_direct_answers(
    start_before: Front, meili: Admin, mode: Mode, scope: str, reader: bool
) -> None:
    random = Random(1)

    def some(count: int) -> list[Json]:
        return [document(random, number) for number in random.sample(range(60), count)]

    shop, other = (meili.index(some(50), **SETTINGS) for _ in range(2))
    chosen = (*mode.settings, f"writes.scope={scope}", settings(meili, reader))
    proxy = start_before("meilisearch", meili.url, *chosen)
    key = meili.key("search")
    keys = [key["key"], *(tenant_token(key, {"filter": f"owner = {o}"}) for o in ("ann", "bob"))]
    asked = [(shop, other, text, each) for each in keys for text in TEXTS[::2]]
    asked += [(other, shop, text, meili.master_key) for text in TEXTS]
    asked.append((shop, other, "tea", "wrong"))
    federates = meili.version >= (1, 10)
    pool = [search for each in asked for search in searches(*each, federates)]
    mix = Mix(proxy.url, meili.url, pool, lambda answer: answer.without(*TIMINGS), random)

    def tempt() -> None:
        """Asks for answers that a task is about to change."""
        for search in mix.searches[:3]:
            search.to(proxy.url)

    def writes(url: str) -> list[Write]:
        def write(line: str, body: object = None) -> Write:
            return lambda: meili.finish(send(url, line, body, meili.master), tempt)

        return [
            write(f"POST /indexes/{shop}/documents", some(20)),
            write(f"PUT /indexes/{other}/documents", some(20)),
            write(f"POST /indexes/{shop}/documents", some(1)),
            write(f"POST /indexes/{shop}/documents/delete-batch", list(range(10))),
            write(f"PUT /indexes/{shop}/settings/synonyms", {"tea": ["cocoa"]}),
            write("POST /swap-indexes", [{"indexes": [shop, other]}]),
            write(f"POST /indexes/{other}/documents/delete", {"filter": "price > 80"}),
            write(f"PATCH /indexes/{shop}/settings", {"stopWords": ["green"]}),
            write(f"DELETE /indexes/{other}/documents"),
        ]

    counts = mix.run(mode.writes(proxy, meili.url, writes), searches_between=150)
    mode.assert_was_used(proxy)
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


@pytest.mark.parametrize("call", ["events", "keys", "tasks", "fetch"])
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
        "fetch": (f"POST /indexes/{index}/documents/fetch", {}, 200),
    }[call]
    answer = send(proxy.url, line, body, meili.master)
    assert answer.status == status
    if call == "keys":
        meili.call(f"DELETE /keys/{answer.json()['uid']}")
        # Credentials are checked again after a change of keys, by the first search of each.
        send(proxy.url, f"POST /indexes/{index}/search", {"q": "coffee"}, meili.master)
    assert proxy.hit(search) == ["1", "2"]
