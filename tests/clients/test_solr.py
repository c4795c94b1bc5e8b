"""pysolr, through the proxy to a real Solr."""

import pysolr
import pytest

from engines import SOLR_PASSWORD
from harness import PATIENCE, Front
from standins.base import NEW_DOCUMENT, Json


def connect(url: str, user: str = "ann") -> pysolr.Solr:
    return pysolr.Solr(f"{url}/solr/drinks", auth=(user, SOLR_PASSWORD), timeout=PATIENCE)


def whole(url: str, query: str) -> Json:
    answer = connect(url).search(query, df="title").raw_response
    del answer["responseHeader"]["QTime"]
    return answer


def tea(client: pysolr.Solr, **params: object) -> list[str]:
    return sorted(document["id"] for document in client.search("title:tea", **params))


# pysolr sends a long query as a form.
@pytest.mark.parametrize("query", ["tea", "tea" + " x" * 600], ids=["get", "form"])
def test_a_miss_then_a_hit_for_a_new_client(start_before: Front, solr: str, query: str) -> None:
    site = start_before("solr", solr)
    direct = whole(solr, query)
    assert direct["response"]["numFound"] == 2
    for expect in (site.miss, site.hit):
        assert expect(lambda: whole(site.url, query)) == direct


def test_a_folded_hit_echoes_the_spelling_of_its_client(start_before: Front, solr: str) -> None:
    site = start_before("solr", solr, "normalize.text=plain")
    whole(site.url, "green tea")
    assert site.hit(lambda: whole(site.url, "Green  TEA")) == whole(solr, "Green  TEA")


@pytest.mark.parametrize("soft", [False, True])
def test_what_is_stored_after_a_write_ends_with_its_commit(
    start_before: Front, solr: str, soft: bool
) -> None:
    site = start_before("solr", solr, "writes.settle=1h")
    client = connect(site.url)
    tea(client)
    client.add([NEW_DOCUMENT])
    for expect in (site.miss, site.hit):
        assert expect(lambda: tea(client)) == ["1", "2"]
    client.commit(softCommit=soft)
    for expect in (site.miss, site.hit):
        assert expect(lambda: tea(client)) == ["1", "2", "4"]


def test_commit_within_sets_the_time_to_settle(start_before: Front, solr: str) -> None:
    site = start_before("solr", solr, "writes.settle=0s")
    client = connect(site.url)
    tea(client)
    client.add([NEW_DOCUMENT], commitWithin="1000")
    site.until_renewed(lambda: tea(client), ["1", "2"], ["1", "2", "4"])


def test_a_cursor_bypasses(start_before: Front, solr: str) -> None:
    site = start_before("solr", solr)
    client = connect(site.url)
    for _ in range(2):
        assert site.bypass(lambda: tea(client, cursorMark="*", sort="id asc", rows=1)) == ["1", "2"]


def test_users_are_kept_apart(start_before: Front, solr: str) -> None:
    site = start_before("solr", solr)
    for expect in (site.miss, site.hit):
        assert expect(lambda: tea(connect(site.url, "ann"))) == ["1", "2"]
        assert expect(lambda: tea(connect(site.url, "bob"))) == ["1", "2"]
    with pytest.raises(pysolr.SolrError, match="401"):
        tea(connect(site.url, "wrong"))
