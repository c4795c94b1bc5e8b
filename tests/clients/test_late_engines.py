"""Real engines that show a write later than they should."""

import os
import signal
import threading
import time
from collections.abc import Callable
from random import Random

import pytest

import engines
from differential import documents
from harness import PATIENCE, Front
from opensearch_admin import fill
from wire import ok, send

DOCUMENTS = 20


def lateness(count: Callable[[str], int], engine: str, proxy: str, new: int) -> tuple[float, float]:
    """The seconds until the engine showed the new count, and until the proxy then did."""
    began, shown = time.monotonic(), None
    while count(proxy) != new:
        assert time.monotonic() < began + 2 * PATIENCE, "the write never showed"
        if shown is None and count(engine) == new:
            shown = time.monotonic()
        time.sleep(0.05)
    ended = time.monotonic()
    shown = shown or ended
    print(f"the engine took {shown - began:.1f} s, and the proxy {ended - shown:.1f} s more")
    return shown - began, ended - shown


def count_shop(url: str) -> int:
    return int(send(url, "GET /shop/_count").json()["count"])


# With `writes.settle` the proxy asks for no stats, as if its key may not read them.
@pytest.mark.parametrize("settings", [(), ("writes.settle=2s",)], ids=["stats", "no stats"])
def test_an_opensearch_that_pauses_after_a_write(
    start_before: Front, opensearch: str, settings: tuple[str, ...]
) -> None:
    fill(opensearch, "shop", documents(Random(1), DOCUMENTS), refresh_interval="1s")
    (node,) = send(opensearch, "GET /_nodes/process").json()["nodes"].values()
    proxy = start_before("opensearch", opensearch, *settings)
    for new in range(DOCUMENTS + 1, DOCUMENTS + 4):
        ok(send(proxy.url, "POST /shop/_doc", {"title": "new"}))
        os.kill(node["process"]["id"], signal.SIGSTOP)
        threading.Timer(3, os.kill, (node["process"]["id"], signal.SIGCONT)).start()
        time.sleep(2.1)
        late, delay = lateness(count_shop, opensearch, proxy.url, new)
        assert delay < (2 * late + 3 if settings else 3)


def test_an_opensearch_whose_refresh_interval_is_in_a_template(
    start_before: Front, opensearch: str
) -> None:
    template = {"index_patterns": ["shop"], "template": {"settings": {"refresh_interval": "10s"}}}
    ok(send(opensearch, "PUT /_index_template/slow", template))
    proxy = start_before("opensearch", opensearch)
    ok(send(proxy.url, "POST /shop/_doc", {"title": "new"}))
    ok(send(opensearch, "DELETE /_index_template/slow"))
    assert lateness(count_shop, opensearch, proxy.url, 1)[1] < 3


def test_the_watch_of_an_opensearch_tells_indexes_and_aliases_apart(
    start_before: Front, opensearch: str
) -> None:
    fill(opensearch, "spring", documents(Random(1), DOCUMENTS))
    ok(send(opensearch, "PUT /spring/_alias/shop"))
    proxy = start_before("opensearch", opensearch, "watch.enabled=true")
    proxy.miss(lambda: count_shop(proxy.url))
    ok(send(opensearch, "POST /top_queries-1/_doc?refresh", {"query": "tea"}))
    polls = proxy.stats()["watch"]["looks"]
    while proxy.stats()["watch"]["looks"] < polls + 2:
        time.sleep(0.1)
    assert proxy.stats()["watch"]["changes"] > 0
    proxy.hit(lambda: count_shop(proxy.url))
    ok(send(opensearch, "POST /spring/_doc?refresh", {"title": "new"}))
    proxy.until_renewed(lambda: count_shop(proxy.url), DOCUMENTS, DOCUMENTS + 1)


def test_a_pull_replica_of_solrcloud(start_before: Front) -> None:
    def count(url: str) -> int:
        search = f"GET /solr/{core}/select?q=*:*&distrib=false"
        return int(send(url, search).json()["response"]["numFound"])

    with engines.solr({}, is_cloud=True) as solr:
        shape = "numShards=1&nrtReplicas=0&tlogReplicas=1&pullReplicas=1"
        ok(send(solr, f"GET /solr/admin/collections?action=CREATE&name=shop&{shape}"))
        cores = send(solr, "GET /solr/admin/cores").json()["status"]
        (core,) = (name for name in cores if "replica_p" in name)
        proxy = start_before("solr", solr)
        for new in (1, 2):
            ok(send(proxy.url, "POST /solr/shop/update?commit=true", [{"id": str(new)}]))
            late, delay = lateness(count, solr, proxy.url, new)
            assert delay < max(5, 2 * (late - 5) + 3)
