"""Plain HTTP, for tests that choose every byte or compare whole answers."""

import json
from collections.abc import Mapping
from contextlib import closing
from dataclasses import dataclass
from email.message import Message
from http.client import HTTPConnection
from typing import Any
from urllib.parse import urlsplit

from harness import PATIENCE


@dataclass
class Answer:
    status: int
    headers: Message
    body: bytes

    @property
    def outcome(self) -> str:
        """HIT, STALE, MISS or BYPASS."""
        return self.headers["X-Cache"]

    @property
    def stored(self) -> bool:
        return "stored" in self.headers["Cache-Status"].split("; ")

    def json(self) -> Any:  # noqa: ANN401
        return json.loads(self.body)

    def without(self, *names: str) -> tuple[int, object]:
        """The status and the JSON, less the members with these names at any depth."""

        def kept(members: dict[str, object]) -> dict[str, object]:
            return {name: value for name, value in members.items() if name not in names}

        return self.status, json.loads(self.body, object_hook=kept)


def send(
    url: str, line: str, body: object = None, headers: Mapping[str, str] | None = None
) -> Answer:
    """`line` is a method and a target. A body that is not bytes is sent as JSON."""
    method, target = line.split(" ")
    if body is not None and not isinstance(body, bytes):
        body = json.dumps(body).encode()
    defaults = {"Content-Type": "application/json"} if body else {}
    with closing(HTTPConnection(urlsplit(url).netloc, timeout=PATIENCE)) as connection:
        connection.request(method, target, body, {**defaults, **(headers or {})})
        answer = connection.getresponse()
        return Answer(answer.status, answer.headers, answer.read())


def ndjson(*lines: object) -> bytes:
    return "".join(json.dumps(line) + "\n" for line in lines).encode()
