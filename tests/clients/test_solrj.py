"""The real SolrJ, through the proxy, in javabin and in XML."""

import subprocess
from collections.abc import Callable, Iterator

import pytest

import engines
from harness import serve
from standins.solr import OpenSolr

# Takes a URL, then a command of java/SolrJ.java.
SolrJ = Callable[..., str]


@pytest.fixture(scope="module", params=["javabin", "xml"])
def solrj(request: pytest.FixtureRequest) -> Iterator[SolrJ]:
    pipe = subprocess.PIPE
    with subprocess.Popen(engines.java("SolrJ"), stdin=pipe, stdout=pipe, text=True) as process:

        def call(url: str, *command: str) -> str:
            assert process.stdout
            words = (f"{url}/solr/drinks", request.param, *command)
            print(*words, sep="\t", file=process.stdin, flush=True)
            return str(process.stdout.readline()).strip()

        yield call


@pytest.mark.parametrize("method", ["GET", "POST"])
def test_the_second_search_hits(solrj: SolrJ, method: str) -> None:
    with serve("solr", OpenSolr()) as site:
        assert site.miss(lambda: solrj(site.url, "search", method, "tea")) == "1,2 q=tea"
        assert site.bypass(lambda: solrj(site.url, "ping")) == "ok"
        assert site.hit(lambda: solrj(site.url, "search", method, "tea")) == "1,2 q=tea"


def test_a_client_that_omits_the_header_hits_and_gets_none(solrj: SolrJ) -> None:
    with serve("solr", OpenSolr()) as site:
        for expect in (site.miss, site.hit):
            assert expect(lambda: solrj(site.url, "search", "GET", "tea", "true")) == "1,2"
        assert solrj(site.url, "search", "GET", "tea") == "1,2 q=tea"


@pytest.mark.parametrize(
    ("omit", "defaults", "partial", "whole"),
    [
        ("false", {}, "1 partial q=tea", "1,2 q=tea"),
        ("true", {}, "1", "1,2"),
        (None, {"omitHeader": "true"}, "1", "1,2"),
    ],
    ids=["with-header", "omitted-by-request", "omitted-by-handler"],
)
def test_partial_results_are_not_stored(
    solrj: SolrJ, omit: str | None, defaults: dict[str, str], partial: str, whole: str
) -> None:
    engine = OpenSolr()
    engine.defaults = defaults
    command = ("search", "GET", "tea", *([omit] if omit else []))
    with serve("solr", engine) as site:
        for engine.partial, expected in [(True, partial), (False, whole)]:
            assert site.miss(lambda: solrj(site.url, *command)) == expected


def test_each_spelling_gets_its_own_echo(solrj: SolrJ) -> None:
    with serve("solr", OpenSolr(), ("normalize.text=plain",)) as site:
        for text in ("tea", "TEA", "tea", "TEA"):
            assert solrj(site.url, "search", "GET", text) == f"1,2 q={text}"


def test_what_is_stored_after_a_write_ends_with_its_commit(solrj: SolrJ) -> None:
    with serve("solr", OpenSolr(), ("writes.settle=1h",)) as site:
        assert solrj(site.url, "add", "4", "white tea", "-1") == "ok"
        for expected in ("1,2 q=tea", "1,2,4 q=tea"):
            for expect in (site.miss, site.hit):
                assert expect(lambda: solrj(site.url, "search", "GET", "tea")) == expected
            assert solrj(site.url, "commit") == "ok"


# SolrJ puts the time in a chunked body: at its start, or with "add-one" after the document.
@pytest.mark.parametrize("command", ["add", "add-one"])
def test_commit_within_sets_the_time_to_settle(solrj: SolrJ, command: str) -> None:
    with serve("solr", OpenSolr(), ("writes.settle=0s",)) as site:

        def tea() -> str:
            return solrj(site.url, "search", "GET", "tea")

        assert solrj(site.url, command, "4", "white tea", "1000") == "ok"
        assert site.miss(tea) == "1,2 q=tea"
        site.engine.publish()
        site.until_renewed(tea, "1,2 q=tea", "1,2,4 q=tea")
