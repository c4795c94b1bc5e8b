"""The dashboard, as a user sees it in headless Chromium."""

import json
import socket
from collections.abc import Iterator
from urllib.error import HTTPError
from urllib.parse import urlencode
from urllib.request import ProxyHandler, Request, build_opener

import pytest

from browser import Page, chromium
from harness import PATIENCE, Front, Site, Start, run
from standins.base import ADMIN

SEARCH = "/indexes/shop/search"
MARKUP = "<img src=x onerror=alert(1)><i>tea</i>"
OPENER = build_opener(ProxyHandler({}))
WATCH = {"looks": 60, "changes": 3, "extended_hits": 50, "last_change": None, "error": None}
# A null among the fields removes that field.
AMEND_STATS = """
    const fields = arguments[0];
    window.realFetch ??= window.fetch.bind(window);
    window.fetch = async (path, options) => {
        const response = await window.realFetch(path, options);
        if (path !== "stats") return response;
        const stats = Object.entries({ ...(await response.json()), ...fields });
        return Response.json(Object.fromEntries(stats.filter(([, value]) => value !== null)));
    };
"""


@pytest.fixture(scope="module")
def browser() -> Iterator[Page]:
    with chromium() as page:
        yield page


@pytest.fixture
def page(browser: Page) -> Iterator[Page]:
    yield browser
    browser.open("about:blank")


def search(site: Site, text: str) -> str:
    """Gives X-Cache."""
    headers = {"Authorization": f"Bearer {ADMIN}", "Content-Type": "application/json"}
    request = Request(site.url + SEARCH, json.dumps({"q": text}).encode(), headers)
    with OPENER.open(request, timeout=PATIENCE) as answer:
        return str(answer.headers["X-Cache"])


def open_live(page: Page, url: str) -> None:
    page.open(url)
    page.wait_for("#state", "live")


def figures(page: Page, selector: str) -> object:
    return page.evaluate(f"[...document.querySelectorAll('{selector} b')].map(b => b.textContent)")


def amend_stats(page: Page, **fields: object) -> None:
    """Shows the page states that a real proxy would take long to reach."""
    page.driver.execute_script(AMEND_STATS, fields)


def test_figures_and_reasons_follow_the_traffic(start: Start, page: Page) -> None:
    site = start("meilisearch")
    open_live(page, site.admin_url)
    assert [search(site, "tea") for _ in range(4)] == ["MISS", "HIT", "HIT", "HIT"]
    OPENER.open(
        Request(f"{site.url}/indexes/shop/documents", b"[]", {"Authorization": f"Bearer {ADMIN}"}),
        timeout=PATIENCE,
    ).close()
    page.wait_for("#ratio", "75.0%")
    page.wait_for("#reasons", "the request changes the backend")
    page.wait_for("#health", site.engine.url.removeprefix("http://"))
    assert page.text("#start-burst") == ""


def test_writes_show_with_what_they_spared(start: Start, page: Page) -> None:
    open_live(page, start("meilisearch").admin_url)
    writes = {"action": "predict", "total": 40, "predicted": 30, "spared_hits": 120}
    amend_stats(page, hits=200, writes=writes, writes_settling=2)
    page.wait_for("#writes-note", "only the answers that its documents may change")
    assert page.text("#writes-action") == "predict"
    assert figures(page, "#writes") == ["40", "30", "120", "2"]
    assert "75.0% of writes" in page.text("#writes")
    assert "60.0% of hits" in page.text("#writes")
    amend_stats(page, writes=writes | {"action": "ignore", "predicted": 0})
    page.wait_for("#writes-note", "can be out of date")
    assert "Predicted" not in page.text("#writes")


def test_the_watch_says_when_lifetimes_apply(start: Start, page: Page) -> None:
    open_live(page, start("meilisearch").admin_url)
    assert page.text("#watch-state") == "not in use"
    for state in ("starting", "quiet", "restless", "failing"):
        amend_stats(page, watch=WATCH | {"state": state})
        page.wait_for("#watch-state", state)
        assert ("the tiers\u2019 lifetimes" in page.text("#watch-note")) == (state != "quiet")
    assert figures(page, "#watch") == ["3", "50"]
    changed = {"state": "failing", "error": MARKUP, "last_change": "2021-06-15T12:00:00Z"}
    amend_stats(page, watch=WATCH | changed)
    page.wait_for("#watch-error", MARKUP)
    assert "2021" in page.text("#watch")
    assert page.evaluate("document.querySelectorAll('main :is(img, i)').length") == 0


def test_stats_without_writes_or_a_watch_leave_the_page_live(start: Start, page: Page) -> None:
    open_live(page, start("meilisearch").admin_url)
    amend_stats(page, requests=777, writes=None, writes_settling=None, watch=None)
    page.wait_for("#rate-note", "777 in all")
    assert "does not count its writes" in page.text("#writes-note")
    assert (page.text("#watch-state"), page.text("#state")) == ("not in use", "live")


def test_advice_and_shadow_mode_show_only_when_there_is_something_to_say(
    start: Start, start_before: Front, page: Page
) -> None:
    open_live(page, start("meilisearch").admin_url)
    assert (page.text("#advice-card"), page.text("#audit-card")) == ("", "")

    engine = start("meilisearch").engine
    proxy = start_before("generic", engine.url, "shadow=true")
    site = Site(proxy.url, proxy.admin_url, engine)
    open_live(page, site.admin_url)
    page.wait_for("#audit-card", "Shadow mode")
    for _ in range(3):
        search(site, "tea")
    page.wait_for("#advice", 'engine = "meilisearch"')
    audit = {"compared": 8, "differed": 2, "data_changed": 0, "wrongly_shared": 2}
    amend_stats(page, audit=audit | {"differs_by": [MARKUP]})
    page.wait_for("#audit", MARKUP)
    assert figures(page, "#audit") == ["8", "25.0%", "0", "2"]


def test_a_query_made_of_html_shows_as_text(start: Start, page: Page) -> None:
    site = start("meilisearch")
    for _ in range(3):
        search(site, MARKUP)
    open_live(page, site.admin_url)
    page.wait_for("#top", MARKUP)
    page.submit("#explain-target", f"{SEARCH}?{urlencode({'q': MARKUP})}")
    page.wait_for("#explanation", MARKUP)
    page.submit("#purge-text", MARKUP)
    page.wait_for("#question", MARKUP)
    assert page.evaluate("document.querySelectorAll('main :is(img, i), dialog img').length") == 0


def test_a_link_opens_the_page_but_not_the_api(start: Start) -> None:
    site = start("meilisearch")
    link = {"Sec-Fetch-Site": "cross-site"}
    with OPENER.open(Request(site.admin_url, headers=link), timeout=PATIENCE) as answer:
        policy = answer.headers["Content-Security-Policy"]
    assert "frame-ancestors 'none'" in policy
    assert "script-src 'self';" in policy
    with pytest.raises(HTTPError, match="403"):
        OPENER.open(Request(f"{site.admin_url}/about", headers=link), timeout=PATIENCE)


def test_the_token_is_asked_for_and_kept_for_the_tab(start: Start, page: Page) -> None:
    page.open(start("meilisearch", "admin.token=sesame").admin_url)
    page.wait_for("#sign-in", "Admin token")
    page.submit("#token", "barley")
    page.wait_for("#token-problem", "refused")
    assert page.text("#board") == ""
    page.submit("#token", "sesame")
    page.wait_for("#board", "Search hit ratio")
    page.driver.refresh()
    page.wait_for("#board", "Search hit ratio")
    assert page.evaluate("[sessionStorage.length, localStorage.length]") == [1, 0]


def test_explain_tells_a_hit_and_a_mistake(start: Start, page: Page) -> None:
    site = start("meilisearch")
    search(site, "tea")
    open_live(page, site.admin_url)
    page.submit("#explain-target", "tea")
    page.wait_for("#explanation", "a target starts with a slash")
    page.find("#explain summary").click()
    headers = f"Authorization: Bearer {ADMIN}\nContent-Type: application/json"
    page.find("#explain-headers").send_keys(headers)
    page.find("#explain-body").send_keys('{"q": "tea"}')
    page.submit("#explain-target", SEARCH)
    page.wait_for("#explanation", "a fresh answer is stored")
    assert "dynamic" in page.text("#explanation")


def test_a_purge_waits_for_confirmation(start: Start, page: Page) -> None:
    site = start("meilisearch")
    assert [search(site, "tea"), search(site, "coffee")] == ["MISS", "MISS"]
    open_live(page, site.admin_url)
    page.submit("#purge-text", "tea")
    page.wait_for("#question", "“tea”")
    page.find("#confirm-no").click()
    assert (search(site, "tea"), page.text("#purged")) == ("HIT", "")
    page.submit("#purge-text", "tea")
    page.find("#confirm-yes").click()
    page.wait_for("#purged", "Purged 1 entry.")
    assert [search(site, "tea"), search(site, "coffee")] == ["MISS", "HIT"]


def test_a_purge_that_misses_the_fleet_says_so(start: Start, page: Page) -> None:
    # Bound and never listening, so that the port is ours and refuses connections.
    with socket.socket() as redis:
        redis.bind(("127.0.0.1", 0))
        site = start("meilisearch", f"fleet.url=redis://127.0.0.1:{redis.getsockname()[1]}")
        open_live(page, site.admin_url)
        page.wait_for("#health", "cut off")
        page.submit("#purge-text", "tea")
        page.find("#confirm-yes").click()
        page.wait_for("#purged", "pending for the fleet")


def test_the_demo_catches_the_burst_that_its_button_starts(page: Page) -> None:
    with run("demo", "--set=burst.window=2s") as (_, admin_url):
        open_live(page, admin_url)
        page.wait_for("#start-burst:enabled", "Start a burst")
        page.find("#start-burst").click()
        page.wait_for("#burst-note", "A crowd is searching for")
        page.wait_for("#bursts", page.text("#burst-note b"))
        page.wait_for("#bursts", "refreshed")
    page.wait_for("#state", "unreachable")
    assert "These figures are from" in page.text("#trouble")
