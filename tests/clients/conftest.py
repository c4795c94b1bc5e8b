"""The `start` fixture: a new proxy before a new stand-in."""

from collections.abc import Callable, Iterator
from contextlib import ExitStack

import pytest

from harness import Site, Start, serve
from standins.base import StandIn
from standins.elastic import Elasticsearch, OpenSearch
from standins.meili import Meilisearch
from standins.solr import Solr

STAND_INS: dict[str, Callable[[], StandIn]] = {
    "elasticsearch": Elasticsearch,
    "opensearch": OpenSearch,
    "solr": Solr,
    "meilisearch": Meilisearch,
}


@pytest.fixture
def start(monkeypatch: pytest.MonkeyPatch) -> Iterator[Start]:
    """Takes the name of an engine, then any settings as KEY=VALUE."""
    monkeypatch.setenv("no_proxy", "127.0.0.1")
    with ExitStack() as stack:

        def start(name: str, *settings: str) -> Site:
            return stack.enter_context(serve(name, STAND_INS[name](), settings))

        yield start
