"""Real websites behind `--engine website` alone, and behind their recipes."""

from pathlib import Path
from urllib.parse import quote_plus
from uuid import uuid4

import pytest

from apps.base import Website
from apps.mediawiki import MediaWiki
from front import CONFIG, SPELLINGS, Front, Proxy, assert_as_direct, recipe
from visitor import Visitor

FLAG = "--engine=website"
# MediaWiki calls every search page private, so only its recipe stores one.
CACHING = [(name, "recipe") for name in ("wordpress", "mediawiki", "wagtail", "datasette")] + [
    (name, "flag") for name in ("wordpress", "wagtail", "datasette")
]
wherever_searches_are_stored = pytest.mark.parametrize(("site", "proxy"), CACHING, indirect=True)


@pytest.fixture(params=["flag", "recipe"])
def proxy(request: pytest.FixtureRequest, site: Website, front: Front) -> Proxy:
    return front(site.url, FLAG if request.param == "flag" else recipe(site.recipe))


def test_no_page_differs_from_the_direct_one(site: Website, proxy: Proxy) -> None:
    searches = [each.format(quote_plus(text)) for each in site.searches for text in SPELLINGS]
    for target in (*site.pages, *searches):
        first, second = proxy.get(target), proxy.get(target)
        assert_as_direct(site, first, second)


def test_links_and_redirects_lead_to_the_proxy(site: Website, proxy: Proxy) -> None:
    # A visitor refuses any address outside the site's public name.
    visitor = Visitor(proxy.url)
    results = visitor.get(site.search("tea"))
    assert " tea" in visitor.open(results.link(site.result_link)).text
    answers = [visitor.get(target) for target in site.pages]
    assert any("Location" in answer.headers for answer in answers)
    for answer in (results, *map(visitor.follow, answers)):
        assert answer.status in (200, 404)
        assert "127.0.0.1:" not in answer.text, answer.url


@wherever_searches_are_stored
def test_a_second_visitor_hits(site: Website, proxy: Proxy) -> None:
    for target in (each.format("Green+tea") for each in site.searches):
        first, second = proxy.get(target), proxy.get(target)
        assert (first.cache, second.cache) == ("MISS", "HIT"), first.headers["Cache-Status"]
        assert "Green tea" in second.text
        assert "Set-Cookie" not in second.headers


@wherever_searches_are_stored
def test_publishing_and_removing_show_at_once(site: Website, proxy: Proxy) -> None:
    word = f"oolong{uuid4().hex[:8]}"
    title, target = f"Fresh {word}", site.search(word)
    editor = Visitor(proxy.url)
    site.log_in(editor)

    for prepare, listed in ((site.publishing, True), (site.removing, False)):
        edit = prepare(editor, title)
        assert ("Fresh" in proxy.warm(target).text) != listed
        assert edit().status < 400
        after = proxy.get(target)
        assert ("Fresh" in after.text) == listed, after.headers["Cache-Status"]
        assert_as_direct(site, after, proxy.warm(target))


@wherever_searches_are_stored
def test_nothing_private_is_shared(site: Website, proxy: Proxy) -> None:
    target = site.search("tea")
    editor = Visitor(proxy.url)
    site.log_in(editor)

    assert site.private_text in editor.get(target).text
    anonymous = proxy.get(target), proxy.warm(target)
    assert all(site.private_text not in answer.text for answer in anonymous)
    assert_as_direct(site, *anonymous)
    assert site.private_text in editor.get(target).text


@wherever_searches_are_stored
def test_an_anonymous_form_flushes_nothing(site: Website, proxy: Proxy) -> None:
    target = site.search("tea")
    proxy.warm(target)
    site.send_anonymous_form(Visitor(proxy.url))
    assert proxy.get(target).hit


def test_a_recipe_knows_a_returning_visitor_from_an_editor(site: Website, front: Front) -> None:
    proxy = front(site.url, recipe(site.recipe))
    visitor = Visitor(proxy.url)
    visitor.script_cookies += "; theme=dark"
    site.send_anonymous_form(visitor)

    target = site.search("tea")
    proxy.warm(target)
    site.send_anonymous_form(visitor)
    assert proxy.get(target).hit


def test_the_flag_alone_obeys_mediawikis_private(mediawiki: MediaWiki, front: Front) -> None:
    proxy = front(mediawiki.url, FLAG)
    page, suggestions = (each.format("Green") for each in mediawiki.searches[:2])
    assert [proxy.get(page).hit for _ in range(2)] == [False, False]
    assert [proxy.get(suggestions).hit for _ in range(2)] == [False, True]


def test_a_mediawiki_bots_edit_shows_at_once(mediawiki: MediaWiki, front: Front) -> None:
    proxy = front(mediawiki.url, recipe("mediawiki"))
    target = mediawiki.search("matcha")
    edit = mediawiki.publishing_as_a_bot(Visitor(proxy.url), "Whisked matcha")
    assert "Whisked" not in proxy.warm(target).text
    assert edit().json()["edit"]["result"] == "Success"
    assert "Whisked" in proxy.get(target).text


def test_the_guides_route_shows_anonymous_edits(
    mediawiki: MediaWiki, front: Front, tmp_path: Path
) -> None:
    route = '[[routes]]\npath = "*"\nmethods = ["POST"]\nwrite = true\n\n[[routes]]'
    config = tmp_path / "open-wiki.toml"
    config.write_text((CONFIG / "mediawiki.toml").read_text().replace("[[routes]]", route))
    proxy = front(mediawiki.url, f"--config={config}")
    target = mediawiki.search("chai")
    edit = mediawiki.publishing(Visitor(proxy.url), "Spiced chai")
    assert "Spiced" not in proxy.warm(target).text
    assert edit().status == 302
    assert "Spiced" in proxy.get(target).text
