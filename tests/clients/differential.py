"""Sends a seeded mix of searches through the proxy and directly, with writes between them."""

from collections import Counter
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from random import Random

from standins.base import Json
from wire import Answer, send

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


@dataclass
class Mix:
    proxy: str
    direct: str
    searches: list[Search]
    # The members of an answer that differ from one call to the next.
    timings: Sequence[str]
    random: Random

    def run(self, writes: Sequence[Callable[[], object]], searches_between: int) -> Counter[str]:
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
                search = self.searches[place]
                answer = self._shuffled(search).to(self.proxy)
                expected = search.to(self.direct).without(*self.timings)
                said = answer.headers["Cache-Status"]
                assert answer.without(*self.timings) == expected, f"{search} differed: {said}"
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
