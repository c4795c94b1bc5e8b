"""The applications, and the `front` fixture, which puts a new proxy before one."""

from collections.abc import Iterator
from contextlib import ExitStack
from pathlib import Path

import pytest

from apps import datasette_site, mediawiki, wagtail_site, wordpress
from apps.base import Website
from front import Front, Proxy
from harness import run


@pytest.fixture(scope="session", name="wordpress")
def _wordpress(tmp_path_factory: pytest.TempPathFactory) -> Iterator[Website]:
    with wordpress.start(tmp_path_factory.mktemp("wordpress")) as site:
        yield site


@pytest.fixture(scope="session", name="mediawiki")
def _mediawiki(tmp_path_factory: pytest.TempPathFactory) -> Iterator[Website]:
    with mediawiki.start(tmp_path_factory.mktemp("mediawiki")) as site:
        yield site


@pytest.fixture(scope="session")
def wagtail(tmp_path_factory: pytest.TempPathFactory) -> Iterator[Website]:
    with wagtail_site.start(tmp_path_factory.mktemp("wagtail")) as site:
        yield site


@pytest.fixture
def datasette(tmp_path: Path) -> Iterator[Website]:
    """A new one for each test, since it allows one login."""
    with datasette_site.start(tmp_path) as site:
        yield site


@pytest.fixture(params=["wordpress", "mediawiki", "wagtail", "datasette"])
def site(request: pytest.FixtureRequest) -> Website:
    website: Website = request.getfixturevalue(request.param)
    return website


@pytest.fixture
def front(tmp_path: Path, monkeypatch: pytest.MonkeyPatch) -> Iterator[Front]:
    """Takes the backend's URL, then any flags."""
    monkeypatch.setenv("no_proxy", "127.0.0.1,localhost")
    log = tmp_path / "rafaga.log"
    with ExitStack() as stack:

        def front(backend: str, *flags: str) -> Proxy:
            output = stack.enter_context(log.open("ab"))
            urls = stack.enter_context(run("serve", "--upstream", backend, *flags, log=output))
            return Proxy(*urls, log)

        yield front
    # pytest shows this if the test failed.
    print(log.read_text())
