"""Sets up indexes, keys and tokens on a real Meilisearch, and removes them again."""

import hmac
import json
import os
import time
from base64 import urlsafe_b64encode
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass
from uuid import uuid4

from standins.base import Json
from wire import Answer, send

# Seconds. A debug build indexes slowly.
TASK_PATIENCE = 120


def bearer(key: str) -> dict[str, str]:
    return {"Authorization": f"Bearer {key}"}


def tenant_token(key: Json, rule: Json, **claims: object) -> str:
    def encoded(content: bytes) -> str:
        return urlsafe_b64encode(content).decode().rstrip("=")

    payload = {"apiKeyUid": key["uid"], "searchRules": {"*": rule}} | claims
    parts = ({"alg": "HS256", "typ": "JWT"}, payload)
    signed = ".".join(encoded(json.dumps(part).encode()) for part in parts)
    return f"{signed}.{encoded(hmac.digest(key['key'].encode(), signed.encode(), 'sha256'))}"


@dataclass
class Admin:
    url: str
    master_key: str
    _undo: ExitStack

    def call(self, line: str, body: object = None) -> Answer:
        answer = send(self.url, line, body, bearer(self.master_key))
        assert answer.status < 300, answer.body
        return answer

    def finish(self, write: Answer, meanwhile: Callable[[], object] = lambda: None) -> None:
        """Waits for the task of a write, asking the engine itself."""
        assert write.status in (200, 202), write.body
        deadline = time.monotonic() + TASK_PATIENCE
        line = f"GET /tasks/{write.json()['taskUid']}"
        while (task := self.call(line).json())["status"] in ("enqueued", "processing"):
            assert time.monotonic() < deadline, task
            meanwhile()
            time.sleep(0.01)
        assert task["status"] == "succeeded", task

    def index(self, documents: list[Json], **settings: object) -> str:
        name = f"rafaga-test-{uuid4().hex[:8]}"
        self._undo.callback(lambda: self.finish(self.call(f"DELETE /indexes/{name}")))
        self.finish(self.call(f"PATCH /indexes/{name}/settings", settings))
        self.finish(self.call(f"POST /indexes/{name}/documents?primaryKey=id", documents))
        return name

    def key(self, *actions: str) -> Json:
        wanted = {"actions": actions, "indexes": ["*"], "expiresAt": None}
        key: Json = self.call("POST /keys", wanted).json()
        self._undo.callback(send, self.url, f"DELETE /keys/{key['uid']}", None, self.master)
        return key

    def enable(self, feature: str) -> None:
        before = self.call("GET /experimental-features").json()[feature]
        self._undo.callback(self.call, "PATCH /experimental-features", {feature: before})
        self.call("PATCH /experimental-features", {feature: True})

    @property
    def master(self) -> dict[str, str]:
        return bearer(self.master_key)


@contextmanager
def administer() -> Iterator[Admin]:
    url, key = (os.environ.get(name) for name in ("MEILISEARCH_URL", "MEILISEARCH_MASTER_KEY"))
    if not url or not key:
        raise RuntimeError("set MEILISEARCH_URL and MEILISEARCH_MASTER_KEY for a spare Meilisearch")
    with ExitStack() as undo:
        yield Admin(url, key, undo)
