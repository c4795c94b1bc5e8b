"""Follows `rafaga advise` as a newcomer would, and weighs the result."""

from collections.abc import Callable
from pathlib import Path

from front import Front, Proxy, recipe

ROUNDS = 2

Traffic = Callable[[Proxy], object]


def tune(front: Front, backend: str, traffic: Traffic, file: Path) -> list[str]:
    """Follows the advice until there is none, and gives the flags for the result."""
    flags: list[str] = []
    for _ in range(ROUNDS):
        proxy = front(backend, "--shadow", *flags)
        traffic(proxy)
        if not proxy.json("advise")["advice"]:
            break
        file.write_text(proxy.command("advise", "--toml"))
        print(file.read_text())
        flags = [f"--config={file}"]
    return flags


def assert_as_good(front: Front, backend: str, traffic: Traffic, tuned: list[str], name: str) -> None:
    """Against the recipe of that name."""
    ours, advised = front(backend, recipe(name)), front(backend, "--shadow", *tuned)
    traffic(ours)
    traffic(advised)
    best, stats = ours.json("stats")["searches"]["hits"], advised.json("stats")
    print(f"{name}: {stats['searches']} against {best} hits; {stats['audit']}")
    assert stats["searches"]["hits"] >= 0.9 * best > 0
    assert stats["audit"]["compared"] >= stats["searches"]["hits"]
    assert stats["audit"]["differed"] == 0
    assert advised.json("advise")["advice"] == []
