"""A real Solr: the proxy's answers against the direct ones."""

import re
from collections.abc import Callable
from random import Random
from urllib.parse import urlencode, urlsplit

import pytest

from differential import MODES, TEXTS, Mix, Mode, Search, Write, document, documents
from harness import Front
from solr_admin import fill
from standins.base import DOCUMENTS, NEW_DOCUMENT, Json
from wire import FORM, Answer, ok, send

CORE = "/solr/drinks"
FORMATS = ("json", "xml", "javabin", "ruby", "python", "php")
# The time after its name: in javabin a whole int or a small one, and in the others digits.
QTIME = re.compile(rb"(?s)QTime(\x06.{4}|[@-O]|[P-_][\x80-\xff]*.|['\"][:=>]+\d+)")


def essence(answer: Answer) -> object:
    if answer.headers.get_content_type() == "application/json":
        return answer.without("QTime")
    return answer.status, answer.headers["Content-Type"], QTIME.sub(b"", answer.body)


def searches(text: str) -> list[Search]:
    # Scores count deleted documents, until a merge drops them at a moment of its own.
    query = {"q": text or "*:*", "df": "title", "sort": "price asc,id asc"}
    facets = {"facet": "true", "facet.field": "owner", "facet.mincount": "1", "rows": "0"}
    found = []
    for wt in FORMATS[:4]:
        for omit in ({}, {"omitHeader": "true"}):
            found.append(Search(f"GET {CORE}/select?{urlencode(query | omit | {'wt': wt})}"))
    for wt, more in zip(FORMATS, (facets, {"hl": "true"}, {"start": "10"}), strict=False):
        form = urlencode(query | more | {"wt": wt}).encode()
        found.append(Search(f"POST {CORE}/select", form, FORM))
    body = {"query": query["q"], "sort": "id desc", "filter": ["owner:ann"], "limit": 5}
    found.append(Search(f"POST {CORE}/query?df=title", body))
    found.append(Search(f"POST {CORE}/select?df=title", body | {"params": {"omitHeader": True}}))
    return found


def writes(url: str, random: Random) -> list[Write]:
    def some(count: int) -> list[Json]:
        return [document(random, number) for number in random.sample(range(100), count)]

    def update(query: str, body: object, kind: str = "application/json") -> Write:
        return lambda: ok(send(url, f"POST {CORE}/update?{query}", body, {"Content-Type": kind}))

    fields = '<field name="id">7</field><field name="title">green tea</field>'
    return [
        update("commit=true", some(20)),
        update("softCommit=true", some(1)),
        update("softCommit=true", [{"id": "5", "price": {"set": -1}}]),
        update("commit=true", {"delete": ["5", "6"]}),
        update("commit=true", f"<add><doc>{fields}</doc></add>".encode(), "text/xml"),
        # This one shows only with the next.
        update("", some(20)),
        lambda: ok(send(url, f"GET {CORE}/update?commit=true")),
        update("", some(20)),
        update("", b'<commit softCommit="true"/>', "text/xml"),
        update("", {"add": {"doc": document(random, 8) | {"price": -2}}, "commit": {}}),
        update("commit=true", b"id,title,owner,price\n9,red tea,ann,-3\n", "text/csv"),
        update("softCommit=true", {"delete": {"query": "price:[0 TO 20]"}}),
    ]


@pytest.mark.parametrize("mode", MODES, ids=str)
def test_a_mix_of_searches_and_writes_gives_the_direct_answers(
    start_before: Front, solr: str, mode: Mode
) -> None:
    random = Random(1)
    fill(solr, "drinks", documents(random, 100))
    proxy = start_before("solr", solr, *mode.settings)
    mix = Mix(proxy.url, solr, [s for text in TEXTS for s in searches(text)], essence, random)
    counts = mix.run(mode.writes(proxy, solr, lambda url: writes(url, random)), 100)
    assert counts["HIT"] > counts["searches"] / 4
    assert counts["changed"] > 50
    assert counts["status 200"] == counts["searches"]
    mode.assert_was_used(proxy)


@pytest.mark.parametrize("omit", ["true", "false"])
@pytest.mark.parametrize("wt", FORMATS)
def test_only_a_whole_answer_is_stored(start_before: Front, solr: str, wt: str, omit: str) -> None:
    proxy = start_before("solr", solr)
    here = urlsplit(solr).netloc
    line = f"GET {CORE}/select?q=title:tea&wt={wt}&omitHeader={omit}"
    # Solr refuses to omit the header of a search that tolerates a lost shard.
    lost = [f"shards.tolerant=true&shards={here}{CORE},{here}/solr/none"] * (omit == "false")
    for limit in ["timeAllowed=0", *lost]:
        for _ in range(2):
            answer = ok(send(proxy.url, f"{line}&{limit}"))
            assert (b"partialResults" in answer.body) == (omit == "false")
            assert (answer.outcome, answer.stored) == ("MISS", False)
    whole = Search(f"{line}&timeAllowed=60000")
    for expect in (proxy.miss, proxy.hit):
        assert essence(expect(lambda: whole.to(proxy.url))) == essence(whole.to(solr))


def count(url: str, core: str) -> Callable[[], int]:
    line = f"GET /solr/{core}/select?q=title:tea"
    return lambda: int(send(url, line).json()["response"]["numFound"])


@pytest.mark.parametrize("core", ["stock", "slow"])
def test_a_write_shows_once_the_core_has_committed_by_itself(
    start_before: Front, solr: str, core: str
) -> None:
    fill(solr, core, DOCUMENTS)
    proxy = start_before("solr", solr)
    ok(send(proxy.url, f"POST /solr/{core}/update", [NEW_DOCUMENT]))
    proxy.until_renewed(count(proxy.url, core), 2, 3)


def test_the_watch_sees_a_write_that_shows_by_commit_within(start_before: Front, solr: str) -> None:
    proxy = start_before("solr", solr, "watch.enabled=true")
    proxy.until_hit(count(proxy.url, "drinks"), 2)
    ok(send(solr, f"POST {CORE}/update?commitWithin=1500", [NEW_DOCUMENT]))
    proxy.until_renewed(count(proxy.url, "drinks"), 2, 3)
