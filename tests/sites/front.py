"""A running proxy, and the ways to compare its answers with the application's own."""

import json
import os
import re
import subprocess
import time
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from apps.base import Website
from harness import PATIENCE
from visitor import Answer, Visitor

CONFIG = Path(__file__).parents[2] / "config"
SPELLINGS = ("RAM", "Ram", "ram", "green tea", "GREEN T", "green t", "green  tea", " green tea ")

Front = Callable[..., "Proxy"]


@dataclass
class Proxy:
    url: str
    admin_url: str
    log: Path

    def command(self, *arguments: str) -> str:
        """Runs a command that is a client of the admin API."""
        command = [os.environ["BINARY_UNDER_TEST"], *arguments, f"--admin={self.admin_url}"]
        return subprocess.check_output(command, text=True, timeout=PATIENCE)

    def json(self, command: str) -> Any:  # noqa: ANN401
        return json.loads(self.command(command, "--json"))

    def get(self, target: str) -> Answer:
        """As a new anonymous visitor."""
        return Visitor(self.url).get(target)

    def warm(self, target: str) -> Answer:
        """Repeats a request until it hits, which can take longer while an edit settles."""
        deadline = time.monotonic() + PATIENCE
        while not (answer := self.get(target)).hit:
            assert time.monotonic() < deadline, f"{target}: {answer.headers['Cache-Status']}"
            time.sleep(0.05)
        return answer

    def wait_for_log(self, text: str) -> None:
        deadline = time.monotonic() + PATIENCE
        while text not in self.log.read_text():
            assert time.monotonic() < deadline, f"the log never said {text!r}"
            time.sleep(0.05)


def recipe(name: str) -> str:
    return f"--config={CONFIG / name}.toml"


def content(site: Website, answer: Answer) -> tuple[int, str | None, str | None, list[str]]:
    """What a visitor gets from an answer, without its tokens and times."""
    text = re.sub(site.noise, "", answer.text) if site.noise else answer.text
    headers = answer.headers
    return answer.status, headers["Content-Type"], headers["Location"], text.split("\n")


def assert_as_direct(site: Website, *answers: Answer) -> None:
    """Takes answers to one request, and sends that straight to the site, with the same Host."""
    direct = Visitor(site.url).get(answers[0].url)
    assert direct.status < 500, direct.text
    for answer in answers:
        assert content(site, answer) == content(site, direct), f"{answer.url}: {answer.cache}"
