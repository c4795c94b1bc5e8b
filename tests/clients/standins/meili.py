"""Meilisearch: a write is a task, and its documents show when the task ends."""

import json

from .base import ADMIN, Json, Reply, Request, StandIn, is_known

CUTOFF_MS = 1500


class Meilisearch(StandIn):
    def __init__(self) -> None:
        super().__init__()
        self._tasks: list[Json] = []

    def publish(self) -> None:
        with self._lock:
            super().publish()
            self._tasks = [task | {"status": "succeeded"} for task in self._tasks]

    def answer(self, request: Request) -> Reply:
        key = request.headers.get("Authorization", "").removeprefix("Bearer ")
        if not is_known(key):
            return _error(403 if key else 401, "invalid_api_key")
        match request.path:
            case ["indexes", _, "search"]:
                return Reply(self._search(request.json(), key))
            case ["multi-search"]:
                queries = request.json()["queries"]
                results = [{"indexUid": q["indexUid"]} | self._search(q, key) for q in queries]
                return Reply({"results": results})
            case ["events"]:
                return Reply({})
            case _ if key != ADMIN:
                return _error(403, "invalid_api_key")
            case ["indexes", index, "documents"] if request.method in ("POST", "PUT"):
                self.pending += json.loads(request.body)
                task = {
                    "indexUid": index,
                    "status": "enqueued",
                    "type": "documentAdditionOrUpdate",
                    "enqueuedAt": "2024-01-01T00:00:00.000000Z",
                }
                self._tasks.append(task)
                return Reply({"taskUid": len(self._tasks) - 1} | task, 202)
            case ["indexes", _, "settings"] if request.method == "GET":
                return Reply({"searchCutoffMs": None, "embedders": {}})
            case ["tasks", uid]:
                return Reply({"uid": int(uid)} | self._tasks[int(uid)])
        return _error(404, "not_found")

    def _search(self, search: Json, key: str) -> Json:
        text = search.get("q", "")
        found = self.find(text, key)
        if search.get("attributesToHighlight"):
            found = [document | {"_formatted": document} for document in found]
        return {
            "hits": found,
            "query": text,
            # A search that was cut off has no other mark.
            "processingTimeMs": CUTOFF_MS if self.partial else 1,
            "limit": 20,
            "offset": 0,
            "estimatedTotalHits": len(found),
        }


def _error(status: int, code: str) -> Reply:
    kind = "invalid_request" if status == 404 else "auth"
    return Reply({"message": code, "code": code, "type": kind, "link": ""}, status)
