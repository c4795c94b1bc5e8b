"""The real SolrJ, through the proxy to a real Solr, in javabin and in XML."""

import subprocess
from collections.abc import Callable, Iterator

import pytest

import engines
from harness import Front

# Takes a URL, then a command of java/SolrJ.java.
SolrJ = Callable[..., str]


@pytest.fixture(scope="module", params=["javabin", "xml"])
def solrj(request: pytest.FixtureRequest) -> Iterator[SolrJ]:
    pipe = subprocess.PIPE
    with subprocess.Popen(engines.solrj(), stdin=pipe, stdout=pipe, text=True) as process:

        def call(url: str, *command: str, core: str = "drinks") -> str:
            assert process.stdout
            words = (f"{url}/solr/{core}", request.param, *command)
            print(*words, sep="\t", file=process.stdin, flush=True)
            return str(process.stdout.readline()).strip()

        yield call


def tea(solrj: SolrJ, url: str, *parameters: str, core: str = "drinks") -> Callable[[], str]:
    return lambda: solrj(url, "search", "GET", "tea", "df=title", *parameters, core=core)


@pytest.mark.parametrize("method", ["GET", "POST"])
def test_the_second_search_hits(solrj: SolrJ, start_before: Front, solr: str, method: str) -> None:
    site = start_before("solr", solr)
    for expect in (site.miss, site.hit):
        assert expect(lambda: solrj(site.url, "search", method, "tea", "df=title")) == "1,2 q=tea"
        assert site.bypass(lambda: solrj(site.url, "ping")) == "ok"


@pytest.mark.parametrize(
    ("core", "omit", "partial", "whole"),
    [
        ("drinks", (), "partial q=tea", "1,2 q=tea"),
        ("drinks", ("omitHeader=true",), "", "1,2"),
        ("drupal", (), "", "1,2"),
    ],
    ids=["with-header", "omitted-by-request", "omitted-by-handler"],
)
def test_only_a_whole_answer_is_stored(
    solrj: SolrJ,
    start_before: Front,
    solr: str,
    core: str,
    omit: tuple[str],
    partial: str,
    whole: str,
) -> None:
    site = start_before("solr", solr)
    for expect in (site.miss, site.hit):
        assert site.miss(tea(solrj, site.url, *omit, "timeAllowed=0", core=core)) == partial
        assert expect(tea(solrj, site.url, *omit, core=core)) == whole


def test_each_spelling_gets_its_own_echo(solrj: SolrJ, start_before: Front, solr: str) -> None:
    site = start_before("solr", solr, "normalize.text=plain")
    for text in ("tea", "TEA", "tea", "TEA"):
        assert solrj(site.url, "search", "GET", text, "df=title") == f"1,2 q={text}"


def test_what_is_stored_after_a_write_ends_with_its_commit(
    solrj: SolrJ, start_before: Front, solr: str
) -> None:
    site = start_before("solr", solr, "writes.settle=1h")
    assert solrj(site.url, "add", "4", "white tea", "-1") == "ok"
    for expected in ("1,2 q=tea", "1,2,4 q=tea"):
        for expect in (site.miss, site.hit):
            assert expect(tea(solrj, site.url)) == expected
        assert solrj(site.url, "commit") == "ok"


# SolrJ puts the time in a chunked body: at its start, or with "add-one" after the document.
@pytest.mark.parametrize("command", ["add", "add-one"])
def test_commit_within_sets_the_time_to_settle(
    solrj: SolrJ, start_before: Front, solr: str, command: str
) -> None:
    site = start_before("solr", solr, "writes.settle=0s")
    assert solrj(site.url, command, "4", "white tea", "1000") == "ok"
    site.until_renewed(tea(solrj, site.url), "1,2 q=tea", "1,2,4 q=tea")
