"""Fixtures that put a new proxy before a real engine, or before a new stand-in."""

import os
from collections.abc import Callable, Iterator
from contextlib import ExitStack

import pytest

import engines
import solr_admin
from harness import Front, Proxy, Site, Start, front, serve
from meili_admin import Admin, administer
from standins.base import ADMIN, DOCUMENTS, StandIn
from standins.elastic import Elasticsearch
from standins.meili import Meilisearch
from wire import ok, send

STAND_INS: dict[str, Callable[[], StandIn]] = {
    "elasticsearch": Elasticsearch,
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
def opensearch_server() -> Iterator[str]:
    with engines.opensearch() as url:
        yield url


@pytest.fixture
def opensearch(opensearch_server: str) -> Iterator[str]:
    """The URL of an OpenSearch with no indexes."""
    yield opensearch_server
    ok(send(opensearch_server, "DELETE /_all"))


@pytest.fixture(scope="session")
def solr_server() -> Iterator[str]:
    with engines.solr(solr_admin.CORES) as url:
        solr_admin.configure(url)
        yield url


@pytest.fixture
def solr(solr_server: str) -> str:
    """The URL of a Solr with DOCUMENTS in its cores `drinks` and `drupal`."""
    for core in ("drinks", "drupal"):
        solr_admin.fill(solr_server, core, DOCUMENTS)
    return solr_server


@pytest.fixture(scope="session")
def meilisearch_server() -> Iterator[tuple[str, str]]:
    """A URL and its master key: those of MEILISEARCH_URL if that is set, to try another version."""
    if url := os.environ.get("MEILISEARCH_URL"):
        yield url, os.environ["MEILISEARCH_MASTER_KEY"]
    else:
        with engines.meilisearch() as url:
            yield url, ADMIN


@pytest.fixture
def meili(meilisearch_server: tuple[str, str]) -> Iterator[Admin]:
    with administer(*meilisearch_server) as admin:
        yield admin


@pytest.fixture
def typesense() -> Iterator[str]:
    with engines.typesense() as url:
        yield url
