"""An editor in Chromium, while anonymous visitors search."""

from collections.abc import Iterator
from contextlib import contextmanager
from urllib.parse import urlsplit

from apps.base import PASSWORD, USER, Website
from apps.wagtail_site import NEW_PAGE
from browser import Page, chromium
from front import Front, Proxy, recipe
from visitor import HOST, ORIGIN, Visitor


@contextmanager
def browser(proxy: Proxy) -> Iterator[Page]:
    """The site's name leads to the proxy, and no other name resolves."""
    rules = f"MAP {HOST}:80 {urlsplit(proxy.url).netloc}, MAP * ~NOTFOUND"
    with chromium(f"--host-resolver-rules={rules}") as page:
        yield page


def fill(page: Page, selector: str, text: str) -> None:
    page.driver.execute_script("arguments[0].value = arguments[1]", page.find(selector), text)


def click(page: Page, selector: str) -> None:
    """Also what shows only in a menu, or under the pointer."""
    page.driver.execute_script("arguments[0].click()", page.find(selector))


def test_wagtail_publishes_and_deletes(wagtail: Website, front: Front) -> None:
    proxy = front(wagtail.url, recipe("django"))
    target = wagtail.search("rooibos")
    with browser(proxy) as page:
        page.open(f"{ORIGIN}/admin/")
        fill(page, "#id_username", USER)
        page.submit("#id_password", PASSWORD)
        page.wait_for("main", USER)

        page.open(ORIGIN + NEW_PAGE)
        fill(page, "#id_title", "Red rooibos")
        fill(page, "#id_slug", "red")
        assert "Red rooibos" not in proxy.warm(target).text
        click(page, "[name=action-publish]")
        page.wait_for(".messages", "created and published")
        assert "Red rooibos" in proxy.get(target).text

        edit = page.find(".messages a[href$='/edit/']").get_attribute("href") or ""
        page.open(ORIGIN + target)
        assert wagtail.private_text in page.driver.page_source
        assert wagtail.private_text not in proxy.get(target).text

        page.open(edit.replace("/edit/", "/delete/"))
        assert "Red rooibos" in proxy.warm(target).text
        click(page, "form[action$='/delete/'] [type=submit]")
        page.wait_for(".messages", "deleted")
        assert "Red rooibos" not in proxy.get(target).text


def test_wordpress_trashes_by_a_link(wordpress: Website, front: Front) -> None:
    proxy = front(wordpress.url, recipe("wordpress"))
    target = wordpress.search("sencha")
    author = Visitor(proxy.url)
    wordpress.log_in(author)
    assert wordpress.publishing(author, "Steamed sencha")().status == 201
    with browser(proxy) as page:
        page.open(f"{ORIGIN}/wp-admin/edit.php?s=sencha")
        fill(page, "#user_login", USER)
        fill(page, "#user_pass", PASSWORD)
        click(page, "#wp-submit")
        page.wait_for("#the-list", "Steamed sencha")

        assert "Steamed sencha" in proxy.warm(target).text
        click(page, "#the-list .submitdelete")
        page.wait_for("#message", "moved to the Trash")
        assert "Steamed sencha" not in proxy.get(target).text
