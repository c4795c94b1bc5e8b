"""From no settings to tuned ones: shadow mode and `rafaga advise`, before real applications."""

from pathlib import Path
from random import Random
from urllib.parse import quote_plus

from apps.base import Website
from front import Front, Proxy, assert_as_direct
from tuning import Traffic, assert_as_good, tune
from visitor import Visitor

TEXTS = ("tea", "green tea", "Green tea", "black tea", "RAM", "ram", "mint", "oolong")


def visitors(site: Website) -> Traffic:
    """The same each time: twenty visitors see a page, and then make three searches each."""

    def send(proxy: Proxy) -> None:
        random = Random(1)
        for _ in range(20):
            visitor = Visitor(proxy.url)
            visitor.get(random.choice(site.pages))
            for text in random.choices(TEXTS, weights=range(len(TEXTS), 0, -1), k=3):
                visitor.get(site.search(text))
            visitor.get(random.choice(site.searches).format(quote_plus(TEXTS[0])))

    return send


def test_the_advice_does_as_well_as_the_recipe(site: Website, front: Front, tmp_path: Path) -> None:
    tuned = tune(front, site.url, visitors(site), tmp_path / "tuned.toml")
    assert_as_good(front, site.url, visitors(site), tuned, site.recipe)

    # The audit is not the only judge.
    proxy = front(site.url, *tuned)
    for text in TEXTS:
        assert_as_direct(site, proxy.warm(site.search(text)))
