"""pysolr, through the proxy."""

import pysolr
import pytest

from harness import PATIENCE, Start
from standins.base import ADMIN, NEW_DOCUMENT


def connect(url: str, key: str = ADMIN) -> pysolr.Solr:
    return pysolr.Solr(f"{url}/solr/drinks", auth=(key, "x"), timeout=PATIENCE)


def tea(client: pysolr.Solr, **params: object) -> list[str]:
    return [document["id"] for document in client.search("tea", **params)]


# pysolr sends a long query as a form.
@pytest.mark.parametrize(
    ("query", "method"), [("tea", "GET"), ("tea" + " x" * 600, "POST")], ids=["get", "form"]
)
def test_a_miss_then_a_hit_for_a_new_client(start: Start, query: str, method: str) -> None:
    site = start("solr")
    direct = connect(site.engine.url).search(query).raw_response
    assert direct["response"]["numFound"] == 2
    for expect in (site.miss, site.hit):
        assert expect(lambda: connect(site.url).search(query)).raw_response == direct
    assert [request.method for request in site.engine.requests] == [method, method]


def test_a_folded_hit_echoes_the_spelling_of_its_client(start: Start) -> None:
    site = start("solr", "normalize.text=plain")
    connect(site.url).search("green tea")
    folded = site.hit(lambda: connect(site.url).search("Green  TEA"))
    assert folded.raw_response == connect(site.engine.url).search("Green  TEA").raw_response


@pytest.mark.parametrize("soft", [False, True])
def test_what_is_stored_after_a_write_ends_with_its_commit(start: Start, soft: bool) -> None:
    site = start("solr", "writes.settle=1h")
    client = connect(site.url)
    tea(client)
    client.add([NEW_DOCUMENT])
    for expect in (site.miss, site.hit):
        assert expect(lambda: tea(client)) == ["1", "2"]
    client.commit(softCommit=soft)
    for expect in (site.miss, site.hit):
        assert expect(lambda: tea(client)) == ["1", "2", "4"]


def test_commit_within_sets_the_time_to_settle(start: Start) -> None:
    site = start("solr", "writes.settle=0s")
    client = connect(site.url)
    tea(client)
    client.add([NEW_DOCUMENT], commitWithin="1000")
    assert tea(client) == ["1", "2"]
    site.engine.publish()
    site.until_renewed(lambda: tea(client), ["1", "2"], ["1", "2", "4"])


def test_a_cursor_bypasses(start: Start) -> None:
    site = start("solr")
    client = connect(site.url)
    for _ in range(2):
        assert site.bypass(lambda: tea(client, cursorMark="*", sort="id asc", rows=1)) == ["1", "2"]


def test_partial_results_are_not_stored(start: Start) -> None:
    site = start("solr")
    for partial, expected in [(True, ["1"]), (False, ["1", "2"])]:
        site.engine.partial = partial
        assert site.miss(lambda: tea(connect(site.url))) == expected


def test_users_are_kept_apart(start: Start) -> None:
    site = start("solr")
    for expect in (site.miss, site.hit):
        assert expect(lambda: tea(connect(site.url, "ann"))) == ["1"]
        assert expect(lambda: tea(connect(site.url, "bob"))) == ["2"]
    with pytest.raises(pysolr.SolrError, match="401"):
        tea(connect(site.url, "wrong"))
