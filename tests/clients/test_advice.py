"""From no settings to tuned ones: shadow mode and `rafaga advise`, before real engines."""

import json
import os
import subprocess
import time
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from random import Random
from urllib.parse import urlencode
from uuid import uuid4

import pytest

import opensearch_admin
import solr_admin
import test_real_meilisearch
import test_real_opensearch
import test_real_solr
from differential import TEXTS, Search, document, documents
from harness import PATIENCE, Proxy, run
from meili_admin import Admin, bearer
from standins.base import ADMIN, Json
from wire import ndjson, ok, send

CONFIG = Path(__file__).parents[2] / "config"
WRITES = 3
SEARCHES_BETWEEN = 100
DOCUMENTS = 60


@dataclass
class Shop:
    url: str
    searches: Callable[[str], list[Search]]
    # Takes a URL and documents, and returns when they show.
    save: Callable[[str, list[Json]], object]


@pytest.fixture
def opensearch_shop(opensearch: str) -> Shop:
    opensearch_admin.fill(opensearch, "shop", documents(Random(1), DOCUMENTS))
    return Shop(
        opensearch,
        lambda text: test_real_opensearch.searches("shop", text),
        lambda url, some: opensearch_admin.bulk(url, "/shop/_bulk?refresh=true", some),
    )


@pytest.fixture
def solr_shop(solr: str) -> Shop:
    solr_admin.fill(solr, "drinks", documents(Random(1), DOCUMENTS))
    line = f"POST {test_real_solr.CORE}/update?commit=true"
    return Shop(solr, test_real_solr.searches, lambda url, some: ok(send(url, line, some)))


@pytest.fixture
def meilisearch_shop(meili: Admin) -> Shop:
    index = meili.index(documents(Random(1), DOCUMENTS), **test_real_meilisearch.SETTINGS)
    # If the cutoff can't be read, the load on the machine decides which answers are stored.
    key = meili.key("search", "settings.get")["key"]

    def save(url: str, some: list[Json]) -> None:
        meili.finish(send(url, f"POST /indexes/{index}/documents", some, meili.master))
        # The proxy stores nothing until it too has seen the task end. These searches never hit.
        deadline, line = time.monotonic() + PATIENCE, f"GET /indexes/{index}/search?q="
        while not send(url, line + uuid4().hex, None, bearer(key)).stored:
            assert time.monotonic() < deadline, "the proxy never saw the task end"
            time.sleep(0.1)

    return Shop(
        meili.url,
        lambda text: test_real_meilisearch.searches(index, index, text, key, federates=False),
        save,
    )


@pytest.fixture
def typesense_shop(typesense: str) -> Shop:
    key = {"X-TYPESENSE-API-KEY": ADMIN}
    types = {"title": "string", "owner": "string", "price": "int32"}
    fields = [{"name": name, "type": kind, "facet": True} for name, kind in types.items()]
    ok(send(typesense, "POST /collections", {"name": "shop", "fields": fields}, key))

    def searches(text: str) -> list[Search]:
        query = {"q": text or "*", "query_by": "title"}
        both = [query | more for more in ({"sort_by": "price:asc"}, {"facet_by": "owner"})]
        line = f"POST /multi_search?collection=shop&x-typesense-api-key={ADMIN}"
        return [
            Search(f"GET /collections/shop/documents/search?{urlencode(query)}", None, key),
            Search(line, {"searches": both}, {"Content-Type": "text/plain"}),
        ]

    def save(url: str, some: list[Json]) -> None:
        lines = ndjson(*(each | {"id": str(each["id"])} for each in some))
        answer = ok(send(url, "POST /collections/shop/documents/import?action=upsert", lines, key))
        assert answer.body.count(b'"success":true') == len(some)

    save(typesense, documents(Random(1), DOCUMENTS))
    return Shop(typesense, searches, save)


def visit(shop: Shop, proxy: Proxy, random: Random) -> None:
    """The same searches each time. `random` makes the writes, so that each changes answers."""
    pool = [search for text in TEXTS for search in shop.searches(text)]
    visitors = Random(1)
    visitors.shuffle(pool)
    weights = [1 / rank for rank in range(1, len(pool) + 1)]
    for write in range(WRITES + 1):
        if write:
            shop.save(proxy.url, [document(random, n) for n in random.sample(range(DOCUMENTS), 5)])
        for search in visitors.choices(pool, weights, k=SEARCHES_BETWEEN):
            ok(search.to(proxy.url))


def advise(proxy: Proxy, flag: str) -> str:
    command = [os.environ["BINARY_UNDER_TEST"], "advise", flag, f"--admin={proxy.admin_url}"]
    return subprocess.check_output(command, text=True, timeout=PATIENCE)


@dataclass
class Trial:
    stats: Json
    advice: list[Json]
    toml: str


@pytest.mark.parametrize("engine", ["typesense", "opensearch", "solr", "meilisearch"])
def test_the_advice_does_as_well_as_the_recipe(
    engine: str, request: pytest.FixtureRequest, tmp_path: Path
) -> None:
    shop: Shop = request.getfixturevalue(f"{engine}_shop")
    random = Random(2)

    def trial(*flags: str) -> Trial:
        with run("serve", f"--upstream={shop.url}", *flags) as addresses:
            proxy = Proxy(*addresses)
            visit(shop, proxy, random)
            advice = json.loads(advise(proxy, "--json"))["advice"]
            return Trial(proxy.stats(), advice, advise(proxy, "--toml"))

    first = trial("--shadow")
    assert [item["settings"] for item in first.advice] == [{"engine": engine}]
    file = tmp_path / "tuned.toml"
    file.write_text(first.toml)
    tuned = trial("--shadow", f"--config={file}")
    assert tuned.advice == []

    best = trial(f"--config={CONFIG / engine}.toml").stats["searches"]["hits"]
    searches, audit = tuned.stats["searches"], tuned.stats["audit"]
    print(f"{engine}: {searches} against {best} hits; {audit}")
    assert searches["hits"] >= 0.9 * best > SEARCHES_BETWEEN
    assert audit["compared"] >= searches["hits"]
    assert audit["differed"] == 0
