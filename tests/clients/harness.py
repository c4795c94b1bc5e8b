"""Runs the `rafaga` binary before an engine, and tells what it did with a client's request."""

import json
import os
import subprocess
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from typing import IO, TypeVar
from urllib.request import ProxyHandler, build_opener

from standins.base import StandIn

T = TypeVar("T")
Start = Callable[..., "Site"]
Front = Callable[..., "Proxy"]

# Seconds. Only a failing test waits this long.
PATIENCE = 30


@dataclass
class Proxy:
    url: str
    admin_url: str

    def hit(self, call: Callable[[], T]) -> T:
        return self._expect("hit", call)

    def miss(self, call: Callable[[], T]) -> T:
        return self._expect("miss", call)

    def bypass(self, call: Callable[[], T]) -> T:
        return self._expect("bypass", call)

    def until_hit(self, call: Callable[[], T], expected: T) -> None:
        """Repeats the call until it is a hit. Every answer on the way must be `expected`."""
        deadline = time.monotonic() + PATIENCE
        while True:
            outcome, result = self._observe(call)
            assert result == expected, f"a {outcome} gave {result}"
            if outcome == "hit":
                return
            assert time.monotonic() < deadline, "hits never resumed"
            time.sleep(0.02)

    def until_renewed(self, call: Callable[[], T], old: T, new: T) -> None:
        """Repeats the call while it gives `old`. From then on it must give `new`, up to a hit."""
        deadline = time.monotonic() + PATIENCE
        while (result := call()) == old:
            assert time.monotonic() < deadline, "the old answer outlived the time to settle"
            time.sleep(0.02)
        assert result == new
        self.until_hit(call, new)

    def counting(self, call: Callable[[], T]) -> tuple[int, int, T]:
        """The hits and the misses that a call caused, and its result.

        Goes by the proxy's counters, since most clients hide the headers of an answer.
        """
        before = self._counts()
        result = call()
        requests, hits, misses = (b - a for a, b in zip(before, self._counts(), strict=True))
        assert requests > 0, "the client sent nothing"
        return hits, misses, result

    def _expect(self, expected: str, call: Callable[[], T]) -> T:
        outcome, result = self._observe(call)
        assert outcome == expected, f"a {outcome}, not a {expected}"
        return result

    def _observe(self, call: Callable[[], T]) -> tuple[str, T]:
        hits, misses, result = self.counting(call)
        return "hit" if hits else "miss" if misses else "bypass", result

    def _counts(self) -> list[int]:
        opener = build_opener(ProxyHandler({}))
        with opener.open(f"{self.admin_url}/stats", timeout=PATIENCE) as answer:
            stats = json.load(answer)
        return [stats[name] for name in ("requests", "hits", "misses")]


@dataclass
class Site(Proxy):
    engine: StandIn


@contextmanager
def serve(name: str, engine: StandIn, settings: tuple[str, ...] = ()) -> Iterator[Site]:
    with engine, front(name, engine.url, settings) as proxy:
        yield Site(proxy.url, proxy.admin_url, engine)


@contextmanager
def front(name: str, upstream: str, settings: tuple[str, ...] = ()) -> Iterator[Proxy]:
    arguments = ["serve", "--engine", name, "--upstream", upstream]
    with run(*arguments, *(f"--set={each}" for each in settings)) as addresses:
        yield Proxy(*addresses)


@contextmanager
def run(*arguments: str, log: IO[bytes] | None = None) -> Iterator[tuple[str, str]]:
    """Gives the URLs of the proxy and of its admin API. Its log goes to `log`, if given."""
    binary = os.environ.get("BINARY_UNDER_TEST")
    if not binary:
        raise RuntimeError("set BINARY_UNDER_TEST to the path of the rafaga binary")
    command = [binary, *arguments, "--listen", "0", "--admin", "0"]
    # The binary reads every RAFAGA_* variable as a setting.
    env = {key: value for key, value in os.environ.items() if not key.startswith("RAFAGA_")}
    process = subprocess.Popen(command, env=env, stdout=subprocess.PIPE, stderr=log, text=True)
    with process:
        try:
            yield _addresses(process)
        finally:
            process.kill()


def _addresses(process: subprocess.Popen[str]) -> tuple[str, str]:
    # Killing the process ends its output, and so bounds the wait.
    watchdog = threading.Timer(PATIENCE, process.kill)
    watchdog.start()
    urls: dict[str, str] = {}
    try:
        for line in process.stdout or ():
            match line.split():
                case ["proxy" | "admin" as role, url, *_]:
                    urls[role] = url
            if len(urls) == 2:
                return urls["proxy"], urls["admin"]
    finally:
        watchdog.cancel()
    raise RuntimeError("rafaga printed no addresses")
