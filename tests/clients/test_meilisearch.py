"""The official client of Meilisearch. A stand-in holds a task, and cuts a search off."""

import functools

import pytest
from meilisearch import Client
from meilisearch.errors import MeilisearchApiError
from meilisearch.index import Index

from harness import PATIENCE, Front, Start
from meili_admin import Admin
from standins.base import ADMIN, DOCUMENTS, NEW_DOCUMENT, Json
from wire import ok, send


def connect(url: str, key: str = ADMIN) -> Client:
    return Client(url, key, timeout=PATIENCE)


def drinks(url: str, key: str = ADMIN) -> Index:
    return connect(url, key).index("drinks")


def tea(index: Index) -> list[str]:
    return [hit["id"] for hit in index.search("tea")["hits"]]


def timeless(result: Json) -> Json:
    return result | {"processingTimeMs": 0, "requestUid": ""}


def test_a_miss_then_a_hit_for_a_new_client(start_before: Front, meili: Admin) -> None:
    meili.index(DOCUMENTS, "drinks")
    site = start_before("meilisearch", meili.url)

    def search(url: str, text: str) -> Json:
        return timeless(drinks(url, meili.master_key).search(text))

    # The space ends the last word, which is otherwise a prefix.
    for text, found in [("te", 2), ("te ", 0)]:
        direct = search(meili.url, text)
        assert len(direct["hits"]) == found
        for expect in (site.miss, site.hit):
            assert expect(functools.partial(search, site.url, text)) == direct


def test_a_folded_multi_search_echoes_the_spelling_of_its_client(
    start_before: Front, meili: Admin
) -> None:
    index = meili.index(DOCUMENTS)
    site = start_before("meilisearch", meili.url, "normalize.text=plain")

    def search(url: str, *texts: str) -> object:
        queries = [{"indexUid": index, "q": text} for text in texts]
        # The client always sends `federation`, which Meilisearch refuses before 1.10.
        answer = ok(send(url, "POST /multi-search", {"queries": queries}, meili.master))
        return list(map(timeless, answer.json()["results"]))

    direct = meili.url
    assert site.miss(lambda: search(site.url, "tea", "coffee")) == search(direct, "tea", "coffee")
    assert site.hit(lambda: search(site.url, "Tea", "COFFEE")) == search(direct, "Tea", "COFFEE")
    assert site.miss(lambda: search(site.url, "coffee", "tea")) == search(direct, "coffee", "tea")


def test_nothing_is_stored_until_the_task_ends(start: Start) -> None:
    site = start("meilisearch")
    index = drinks(site.url)
    tea(index)
    task = index.add_documents([NEW_DOCUMENT])
    for _ in range(2):
        assert site.bypass(lambda: index.get_task(task.task_uid)).status == "enqueued"
        assert site.miss(lambda: tea(index)) == ["1", "2"]
    site.engine.publish()
    site.until_hit(lambda: tea(index), ["1", "2", "4"])
    assert index.wait_for_task(task.task_uid).status == "succeeded"


def test_a_refused_write_invalidates_nothing(start_before: Front, meili: Admin) -> None:
    meili.index(DOCUMENTS, "drinks")
    site = start_before("meilisearch", meili.url, "meilisearch.cutoff=1500ms")
    index = drinks(site.url, meili.key("search")["key"])
    tea(index)
    with pytest.raises(MeilisearchApiError, match="invalid_api_key"):
        index.add_documents([NEW_DOCUMENT])
    site.hit(lambda: tea(index))


def test_an_analytics_id_splits_no_entry(start_before: Front, meili: Admin) -> None:
    line = f"POST /indexes/{meili.index(DOCUMENTS)}/search"
    site = start_before("meilisearch", meili.url)
    for user, expect in [("first", site.miss), ("second", site.hit)]:
        headers = meili.master | {"X-MS-USER-ID": user}
        expect(functools.partial(send, site.url, line, {"q": "tea"}, headers))


def test_a_search_that_was_cut_off_is_not_stored(start: Start) -> None:
    site = start("meilisearch")
    for partial, expected in [(True, ["1"]), (False, ["1", "2"])]:
        site.engine.partial = partial
        assert site.miss(lambda: tea(drinks(site.url))) == expected
