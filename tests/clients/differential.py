"""Sends a seeded mix of searches through the proxy and directly, with writes between them."""

import time
from collections import Counter
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from functools import partial
from random import Random

from harness import PATIENCE, Proxy
from standins.base import Json
from wire import Answer, send

Write = Callable[[], object]

COLOURS = ("green", "black", "white", "red")
DRINKS = ("tea", "teapot", "coffee", "cocoa", "café")
# Spellings that look alike, and that an engine may or may not tell apart.
TEXTS = ("tea", "Tea", "tea ", "te", "green tea", "tea green", "green  tea", "café", "cafe", "")


@dataclass
class Search:
    line: str
    body: object = None
    headers: Mapping[str, str] = field(default_factory=dict)

    def to(self, url: str) -> Answer:
        return send(url, self.line, self.body, self.headers)


def document(random: Random, number: int) -> Json:
    return {
        "id": number,
        "title": f"{random.choice(COLOURS)} {random.choice(DRINKS)}",
        "owner": random.choice(("ann", "bob")),
        "price": random.randrange(100),
    }


def documents(random: Random, count: int) -> list[Json]:
    return [document(random, number) for number in range(count)]


@dataclass
class Mode:
    """A way to keep answers fresh."""

    name: str
    settings: tuple[str, ...] = ()

    def __str__(self) -> str:
        return self.name

    def writes(self, proxy: Proxy, direct: str, to: Callable[[str], list[Write]]) -> list[Write]:
        """Under the watch they go around the proxy, and each then waits for it to look."""
        if self.name != "watch":
            return to(proxy.url)

        def watched(write: Write) -> None:
            write()
            _wait_for_a_look(proxy)

        _wait_for_a_look(proxy)
        return [partial(watched, write) for write in to(direct)]

    def assert_was_used(self, proxy: Proxy) -> None:
        stats = proxy.stats()
        print(stats["writes"], stats.get("watch"))
        if self.name == "predict":
            assert stats["writes"]["spared_hits"] > 0
        if self.name == "watch":
            assert stats["watch"]["changes"] > 0


MODES = (
    Mode("invalidate"),
    Mode("predict", ("writes.action=predict",)),
    Mode("watch", ("watch.enabled=true", "watch.interval=100ms")),
)


def _wait_for_a_look(proxy: Proxy) -> None:
    """Until one has ended that began after now."""
    deadline, enough = time.monotonic() + PATIENCE, proxy.stats()["watch"]["looks"] + 3
    while (watch := proxy.stats()["watch"])["looks"] < enough:
        assert time.monotonic() < deadline, watch
        time.sleep(0.02)
    assert watch["error"] is None


@dataclass
class Mix:
    proxy: str
    direct: str
    searches: list[Search]
    # An answer without what differs from one call to the next.
    essence: Callable[[Answer], object]
    random: Random

    def run(self, writes: Sequence[Write], searches_between: int) -> Counter[str]:
        """Fails at the first difference. Counts the outcomes, and the answers that "changed".

        Each write must have shown by the time that it returns.
        """
        self.random.shuffle(self.searches)
        weights = [1 / rank for rank in range(1, len(self.searches) + 1)]
        counts: Counter[str] = Counter()
        previous: dict[int, object] = {}
        for write in [lambda: None, *writes]:
            write()
            for place in self.random.choices(range(len(weights)), weights, k=searches_between):
                search = self._shuffled(self.searches[place])
                answer = search.to(self.proxy)
                expected = self.essence(search.to(self.direct))
                said = answer.headers["Cache-Status"]
                assert self.essence(answer) == expected, f"{search} differed: {said}"
                counts.update(["searches", answer.outcome, f"status {answer.status}"])
                counts["changed"] += previous.get(place, expected) != expected
                previous[place] = expected
        print(f"{len(writes)} writes, no difference: {dict(sorted(counts.items()))}")
        return counts

    def _shuffled(self, search: Search) -> Search:
        """The same search, with the members of its body in another order."""
        if not isinstance(search.body, dict):
            return search
        members = self.random.sample(list(search.body.items()), len(search.body))
        return Search(search.line, dict(members), search.headers)
