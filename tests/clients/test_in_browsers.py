"""InstantSearch and ReactiveSearch in Chromium, on a page of another origin than the proxy's."""

import functools
import threading
import time
from collections.abc import Callable, Iterator
from http.server import SimpleHTTPRequestHandler, ThreadingHTTPServer
from pathlib import Path
from urllib.parse import urlencode

import pytest

import engines
from browser import Page, chromium
from harness import PATIENCE, Front, Proxy, Start, serve
from standins.base import ADMIN, DOCUMENTS, NEW_DOCUMENT
from standins.elastic import ReactiveSearch
from wire import ndjson, send

TEAS = "black tea, green tea"


class Visitor:
    """A browser with a profile of its own."""

    def __init__(self, page: Page, shop: str) -> None:
        self.page = page
        self._shop = shop

    def searching(self, client: str, url: str) -> Callable[[], str]:
        def search() -> str:
            query = urlencode({"client": client, "url": url, "key": ADMIN, "q": "tea"})
            self.page.open(f"{self._shop}/?{query}")
            self.page.wait_for("output", "done: ")
            return self.page.text("output").removeprefix("done: ")

        return search


Visitors = tuple[Visitor, Visitor]


@pytest.fixture(scope="module")
def visitors() -> Iterator[Visitors]:
    handler = functools.partial(
        SimpleHTTPRequestHandler, directory=str(engines.unpacked("web/built"))
    )
    with ThreadingHTTPServer(("127.0.0.1", 0), handler) as server:
        threading.Thread(target=server.serve_forever, args=(0.01,), daemon=True).start()
        shop = f"http://127.0.0.1:{server.server_port}"
        with chromium() as first, chromium("--user-agent=Other", "--accept-lang=es") as second:
            yield Visitor(first, shop), Visitor(second, shop)
        server.shutdown()


def assert_shared(proxy: Proxy, client: str, visitors: Visitors) -> None:
    """Each search that missed for the first visitor is a hit for the second."""
    first, second = (each.searching(client, proxy.url) for each in visitors)
    hits, misses, titles = proxy.counting(first)
    assert (hits, titles) == (0, TEAS)
    assert misses > 0
    assert proxy.counting(second) == (misses, 0, TEAS)


def test_instantsearch_with_a_real_typesense(
    start_before: Front, visitors: Visitors, tmp_path: Path
) -> None:
    key = {"X-TYPESENSE-API-KEY": ADMIN}
    fields = [{"name": name, "type": "string", "facet": True} for name in ("title", "owner")]
    with engines.typesense(tmp_path) as url:
        send(url, "POST /collections", {"name": "drinks", "fields": fields}, key)
        send(url, "POST /collections/drinks/documents/import", ndjson(*DOCUMENTS), key)
        proxy = start_before("typesense", url)
        assert_shared(proxy, "typesense", visitors)
        send(proxy.url, "POST /collections/drinks/documents", NEW_DOCUMENT, key)
        assert proxy.miss(visitors[0].searching("typesense", proxy.url)) == f"{TEAS}, white tea"


def test_instantsearch_with_meilisearch(start: Start, visitors: Visitors) -> None:
    assert_shared(start("meilisearch"), "meilisearch", visitors)


def test_reactivesearch_hits_and_its_clicks_flush_nothing(visitors: Visitors) -> None:
    with serve("elasticsearch", ReactiveSearch()) as site:
        assert_shared(site, "reactivesearch", visitors)
        visitors[0].page.find(".hit").click()
        deadline = time.monotonic() + PATIENCE
        while not any(request.method == "PUT" for request in site.engine.requests):
            assert time.monotonic() < deadline, "the click was not recorded"
            time.sleep(0.02)
        assert site.counting(visitors[1].searching("reactivesearch", site.url)) == (2, 0, TEAS)


def test_reactivesearch_with_a_failed_shard_is_not_stored(visitors: Visitors) -> None:
    with serve("elasticsearch", ReactiveSearch()) as site:
        search = visitors[0].searching("reactivesearch", site.url)
        for partial, titles in [(True, "green tea"), (False, TEAS)]:
            site.engine.partial = partial
            assert site.counting(search) == (0, 2, titles)
