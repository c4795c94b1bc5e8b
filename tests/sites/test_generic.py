"""The same websites behind a proxy with no settings: few hits perhaps, but no wrong answer."""

from urllib.parse import quote_plus, urlsplit

from apps.base import USER, Website
from apps.wagtail_site import Wagtail
from apps.wordpress import WordPress
from front import SPELLINGS, Front, content
from visitor import Visitor

HINT = "--engine website"


def test_every_spelling_gets_its_own_answer(site: Website, front: Front) -> None:
    proxy = front(site.url)
    # With no settings, the site is asked by its own address.
    direct = Visitor(site.url, host=urlsplit(site.url).netloc)
    for target in (each.format(quote_plus(text)) for each in site.searches for text in SPELLINGS):
        expected = content(site, direct.get(target))
        assert expected[0] == 200, target
        for _ in range(2):
            assert content(site, proxy.get(target)) == expected, target


def test_an_editors_search_is_not_shared(site: Website, front: Front) -> None:
    proxy = front(site.url)
    target = site.search("tea")
    editor, direct = Visitor(proxy.url), Visitor(site.url)
    # Not every site's login works through such a proxy.
    site.log_in(direct)
    editor.cookies = direct.cookies

    for _ in range(2):
        assert site.private_text in editor.get(target).text
        assert site.private_text not in proxy.get(target).text


def test_the_log_names_the_flag_for_a_redirect_loop(wordpress: WordPress, front: Front) -> None:
    proxy = front(wordpress.url)
    visitor = Visitor(proxy.url, host=urlsplit(proxy.url).netloc)
    with wordpress.moved_to(proxy.url):
        for _ in range(3):
            assert visitor.get("/").headers["Location"] == f"{proxy.url}/"
    proxy.wait_for_log(HINT)


def test_the_log_names_the_flag_for_a_redirect_astray(wordpress: WordPress, front: Front) -> None:
    proxy = front(wordpress.url)
    # WordPress joins the name that it was asked by to the port of its public address.
    for _ in range(3):
        assert proxy.get("/").headers["Location"] == "http://127.0.0.1/"
    proxy.wait_for_log(HINT)


def test_the_log_names_the_flag_for_links_to_the_backend(datasette: Website, front: Front) -> None:
    proxy = front(datasette.url)
    for _ in range(3):
        facet = proxy.get(datasette.search("tea")).link(datasette.result_link)
        assert facet.startswith(datasette.url)
    proxy.wait_for_log(HINT)


def test_the_log_names_the_flag_for_a_failed_origin_check(wagtail: Wagtail, front: Front) -> None:
    proxy = front(wagtail.url)
    answer = wagtail.try_login(Visitor(proxy.url), USER)
    assert answer.status == 403
    assert "Origin checking failed" in answer.text
    proxy.wait_for_log(HINT)
