"""The official client of Meilisearch, through the proxy."""

import functools

import pytest
from meilisearch import Client
from meilisearch.errors import MeilisearchApiError
from meilisearch.index import Index

from harness import PATIENCE, Start
from standins.base import ADMIN, NEW_DOCUMENT
from wire import send


def connect(url: str, key: str = ADMIN) -> Client:
    return Client(url, key, timeout=PATIENCE)


def drinks(url: str, key: str = ADMIN) -> Index:
    return connect(url, key).index("drinks")


def tea(index: Index) -> list[str]:
    return [hit["id"] for hit in index.search("tea")["hits"]]


def test_a_miss_then_a_hit_for_a_new_client(start: Start) -> None:
    site = start("meilisearch")
    direct = drinks(site.engine.url).search("tea")
    assert len(direct["hits"]) == 2
    for expect in (site.miss, site.hit):
        assert expect(lambda: drinks(site.url).search("tea")) == direct
    assert len(site.engine.requests) == 2
    # The space ends the last word, which is otherwise a prefix.
    site.miss(lambda: drinks(site.url).search("tea "))


def test_a_folded_multi_search_echoes_the_spelling_of_its_client(start: Start) -> None:
    site = start("meilisearch", "normalize.text=plain")

    def search(url: str, *texts: str) -> object:
        return connect(url).multi_search([{"indexUid": "drinks", "q": text} for text in texts])

    direct = site.engine.url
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


def test_a_refused_write_invalidates_nothing(start: Start) -> None:
    site = start("meilisearch")
    index = drinks(site.url, "ann")
    tea(index)
    with pytest.raises(MeilisearchApiError, match="invalid_api_key"):
        index.add_documents([NEW_DOCUMENT])
    site.hit(lambda: tea(index))


def test_analytics_split_no_entry_and_flush_nothing(start: Start) -> None:
    site = start("meilisearch")
    for user, expect in [("first", site.miss), ("second", site.hit)]:
        headers = {"Authorization": "Bearer ann", "X-MS-USER-ID": user}
        expect(
            functools.partial(send, site.url, "POST /indexes/drinks/search", {"q": "tea"}, headers)
        )
        assert send(site.url, "POST /events", {"eventType": "click"}, headers).status == 200


def test_a_search_that_was_cut_off_is_not_stored(start: Start) -> None:
    site = start("meilisearch")
    for partial, expected in [(True, ["1"]), (False, ["1", "2"])]:
        site.engine.partial = partial
        assert site.miss(lambda: tea(drinks(site.url))) == expected


def test_keys_are_kept_apart(start: Start) -> None:
    site = start("meilisearch")
    for expect in (site.miss, site.hit):
        assert expect(lambda: tea(drinks(site.url, "ann"))) == ["1"]
        assert expect(lambda: tea(drinks(site.url, "bob"))) == ["2"]
    with pytest.raises(MeilisearchApiError, match="invalid_api_key"):
        tea(drinks(site.url, "wrong"))
