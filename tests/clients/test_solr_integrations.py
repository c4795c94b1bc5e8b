"""Requests in the form that Solarium 7 and Drupal's search_api_solr 4 give them."""

import json
from collections.abc import Iterator
from contextlib import contextmanager
from urllib.parse import urlencode

import pytest

from differential import Search
from harness import Site, serve
from standins.base import NEW_DOCUMENT
from standins.solr import OpenSolr
from wire import Answer, send

CORE = "/solr/drinks"
FORM = {"Content-Type": "application/x-www-form-urlencoded; charset=utf-8"}
COMMON = "wt=json&json.nl=flat"
SOLARIUM = f"omitHeader=true&{COMMON}&q=tea&start=0&rows=10&fl=%2A%2Cscore"
DRUPAL = f"omitHeader=true&TZ=Europe%2FMadrid&q.op=OR&{COMMON}&" + urlencode(
    [
        ("q", '{!boost b=boost_document} (tm_X3b_en_title:(+"tea")^1)'),
        ("start", "0"),
        ("rows", "10"),
        ("fl", "ss_search_api_id,ss_search_api_language,score,hash"),
        ("fq", "+index_id:content +hash:a1b2c3"),
        ("fq", 'ss_search_api_language:("en" "und")'),
        ("facet", "true"),
        ("facet.field", "{!key=ss_type ex=facet:type}ss_type"),
    ]
)
SEARCHES = {
    "solarium": Search(f"GET {CORE}/select?{SOLARIUM}"),
    "solarium-long": Search(f"POST {CORE}/select", SOLARIUM.encode(), FORM),
    "drupal": Search(f"GET {CORE}/select?{DRUPAL}"),
    # Its "HTTP method" option changes the method, and nothing else.
    "drupal-post": Search(f"POST {CORE}/select?{DRUPAL}", b"", FORM),
    "drupal-autocomplete": Search(f"GET {CORE}/autocomplete?{COMMON}&terms=true&terms.prefix=tea"),
    "handler-default": Search(f"GET {CORE}/select?{COMMON}&q=tea"),
}
each_search = pytest.mark.parametrize("search", SEARCHES.values(), ids=list(SEARCHES))


@contextmanager
def drupal_site(*settings: str) -> Iterator[Site]:
    """Before a Solr with Drupal's configuration, whose /select omits the header."""
    engine = OpenSolr()
    engine.defaults = {"omitHeader": "true"}
    with serve("solr", engine, settings) as site:
        yield site


def ids(answer: Answer) -> list[str]:
    return [document["id"] for document in answer.json()["response"]["docs"]]


@each_search
def test_the_second_search_hits_with_the_direct_answer(search: Search) -> None:
    with drupal_site() as site:
        direct = search.to(site.engine.url)
        assert ids(direct) == ["1", "2"]
        for expect in (site.miss, site.hit):
            assert expect(lambda: search.to(site.url)).json() == direct.json()


@each_search
def test_partial_results_are_not_stored(search: Search) -> None:
    with drupal_site() as site:
        for site.engine.partial in (True, False):
            answer = site.miss(lambda: search.to(site.url))
            assert answer.json() == search.to(site.engine.url).json()


def test_a_client_that_wants_the_header_gets_it_after_one_that_does_not() -> None:
    with drupal_site() as site:
        for omit in ("true", "false", "true", "false"):
            search = Search(f"GET {CORE}/select?omitHeader={omit}&{COMMON}&q=tea")
            assert search.to(site.url).json() == search.to(site.engine.url).json()


def test_the_boost_for_recent_content_hits_once_the_clock_has_a_lifetime() -> None:
    boost = urlencode({"boost": "product(1.00,recip(ms(NOW/HOUR,ds_created),3.16e-11,0.1,0.05))"})
    search = Search(f"GET {CORE}/select?{DRUPAL}&{boost}")
    with drupal_site() as site:
        site.bypass(lambda: search.to(site.url))
    with drupal_site("clock.lifetime=5m") as site:
        for expect in (site.miss, site.hit):
            assert ids(expect(lambda: search.to(site.url))) == ["1", "2"]


def test_status_pages_similar_content_and_extraction_flush_nothing() -> None:
    pages = ("ping", "system", "luke", "mbeans?stats=true", "file?file=schema.xml")
    calls = [Search(f"GET {CORE}/admin/{page}") for page in pages]
    calls.append(Search(f"POST {CORE}/mlt", f"{SOLARIUM}&mlt.fl=title".encode(), FORM))
    calls.append(Search("GET /solr/admin/info/system?wt=json"))
    calls.append(
        Search(
            f"POST {CORE}/update/extract?omitHeader=true&{COMMON}&extractOnly=true&resource.name=a",
            b'--b\r\nContent-Disposition: form-data; name="a"; filename="a"\r\n\r\na\r\n--b--\r\n',
            {"Content-Type": "multipart/form-data; boundary=b"},
        )
    )
    with drupal_site() as site:
        SEARCHES["drupal"].to(site.url)
        for call in calls:
            assert call.to(site.url).status == 200
            assert SEARCHES["drupal"].to(site.url).outcome == "HIT", call.line


@pytest.mark.parametrize(
    ("in_url", "in_body"),
    [("&commitWithin=1000", {}), ("", {"commitWithin": 1000})],
    ids=["drupal", "solarium"],
)
def test_commit_within_sets_the_time_to_settle(in_url: str, in_body: dict[str, int]) -> None:
    # Each document is a member named "add".
    add = '"add":' + json.dumps({"doc": NEW_DOCUMENT} | in_body)
    update = f"POST {CORE}/update?omitHeader=false&{COMMON}{in_url}"
    with drupal_site("writes.settle=0s") as site:

        def tea() -> list[str]:
            return ids(SEARCHES["drupal"].to(site.url))

        assert send(site.url, update, f"{{{add},{add}}}".encode()).status == 200
        assert site.miss(tea) == ["1", "2"]
        site.engine.publish()
        site.until_renewed(tea, ["1", "2"], ["1", "2", "4"])
