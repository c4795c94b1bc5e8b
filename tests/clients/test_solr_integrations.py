"""Requests in the form that Solarium 7 and Drupal's search_api_solr 4 give them, on a real Solr.

The core's /select omits the header unless it is asked for, as in Drupal's configuration.
"""

import json
from dataclasses import replace
from urllib.parse import urlencode

import pytest

from differential import Search
from harness import Front
from standins.base import NEW_DOCUMENT
from wire import FORM, Answer, ok, send

CORE = "/solr/drupal"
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


def ids(answer: Answer) -> list[str]:
    return sorted(each["ss_search_api_id"] for each in answer.json()["response"]["docs"])


@each_search
def test_the_second_search_hits_with_the_direct_answer(
    start_before: Front, solr: str, search: Search
) -> None:
    site = start_before("solr", solr)
    direct = ok(search.to(solr))
    if "terms" in direct.json():
        assert direct.json()["terms"] == {"title": ["tea", 2]}
    else:
        assert ids(direct) == ["1", "2"]
    for expect in (site.miss, site.hit):
        assert expect(lambda: search.to(site.url)).json() == direct.json()


@each_search
def test_partial_results_are_not_stored(start_before: Front, solr: str, search: Search) -> None:
    site = start_before("solr", solr)
    cut_off = replace(
        search, line=f"{search.line}{'&' if '?' in search.line else '?'}timeAllowed=0"
    )
    direct = ok(cut_off.to(solr)).json()
    assert direct != search.to(solr).json()
    for _ in range(2):
        assert site.miss(lambda: cut_off.to(site.url)).json() == direct


def test_a_client_that_wants_the_header_gets_it_after_one_that_does_not(
    start_before: Front, solr: str
) -> None:
    site = start_before("solr", solr)
    for omit in ("true", "false", "true", "false"):
        search = Search(f"GET {CORE}/select?omitHeader={omit}&{COMMON}&q=tea")
        assert search.to(site.url).without("QTime") == search.to(solr).without("QTime")


def test_the_boost_for_recent_content_hits_once_the_clock_has_a_lifetime(
    start_before: Front, solr: str
) -> None:
    boost = urlencode({"boost": "product(1.00,recip(ms(NOW/HOUR,ds_created),3.16e-11,0.1,0.05))"})
    search = Search(f"GET {CORE}/select?{DRUPAL}&{boost}")
    plain = start_before("solr", solr)
    plain.bypass(lambda: search.to(plain.url))
    site = start_before("solr", solr, "clock.lifetime=5m")
    for expect in (site.miss, site.hit):
        assert ids(expect(lambda: search.to(site.url))) == ["1", "2"]


def test_status_pages_similar_content_and_extraction_flush_nothing(
    start_before: Front, solr: str
) -> None:
    pages = ("ping", "system", "luke", "mbeans?stats=true", "file?file=solrconfig.xml")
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
    site = start_before("solr", solr)
    SEARCHES["drupal"].to(site.url)
    for call in calls:
        ok(call.to(site.url))
        assert SEARCHES["drupal"].to(site.url).outcome == "HIT", call.line


@pytest.mark.parametrize(
    ("in_url", "in_body"),
    [("&commitWithin=1000", {}), ("", {"commitWithin": 1000})],
    ids=["drupal", "solarium"],
)
def test_commit_within_sets_the_time_to_settle(
    in_url: str, in_body: dict[str, int], start_before: Front, solr: str
) -> None:
    # Each document is a member named "add".
    add = '"add":' + json.dumps({"doc": NEW_DOCUMENT} | in_body)
    update = f"POST {CORE}/update?omitHeader=false&{COMMON}{in_url}"
    site = start_before("solr", solr, "writes.settle=0s")
    ok(send(site.url, update, f"{{{add},{add}}}".encode()))
    site.until_renewed(lambda: ids(SEARCHES["drupal"].to(site.url)), ["1", "2"], ["1", "2", "4"])
