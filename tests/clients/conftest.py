"""Fixtures that put a new proxy before a new stand-in, or before a real engine."""

from collections.abc import Callable, Iterator
from contextlib import ExitStack

import pytest

import engines
from harness import Front, Proxy, Site, Start, front, serve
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


@pytest.fixture(autouse=True, scope="session")
def _no_proxy() -> Iterator[None]:
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("no_proxy", "127.0.0.1,localhost")
        yield


@pytest.fixture
def start() -> Iterator[Start]:
    """Takes the name of an engine, then any settings as KEY=VALUE."""
    with ExitStack() as stack:

        def start(name: str, *settings: str) -> Site:
            return stack.enter_context(serve(name, STAND_INS[name](), settings))

        yield start


@pytest.fixture
def start_before() -> Iterator[Front]:
    """Takes the name of an engine, the URL where it already runs, then any settings."""
    with ExitStack() as stack:

        def start_before(name: str, upstream: str, *settings: str) -> Proxy:
            return stack.enter_context(front(name, upstream, settings))

        yield start_before


@pytest.fixture(scope="session")
def elasticsearch_url(tmp_path_factory: pytest.TempPathFactory) -> Iterator[str]:
    with engines.elasticsearch(tmp_path_factory.mktemp("elasticsearch")) as url:
        yield url
