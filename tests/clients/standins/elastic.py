"""Elasticsearch and OpenSearch: documents show at a refresh."""

import json
from base64 import b64decode

from .base import Json, Reply, Request, StandIn, is_known


class OpenSearch(StandIn):
    def __init__(self) -> None:
        super().__init__()
        self._scrolls: list[list[Json]] = []

    def key(self, request: Request) -> str:
        scheme, _, value = request.headers.get("Authorization", "").partition(" ")
        return b64decode(value).decode().partition(":")[0] if scheme == "Basic" else ""

    def answer(self, request: Request) -> Reply:
        key = self.key(request)
        if not is_known(key):
            return _error(401, "security_exception")
        match request.path:
            case ["_search", "scroll"] if request.method == "DELETE":
                return Reply({"succeeded": True, "num_freed": 1})
            case ["_search", "scroll"]:
                return Reply(self._next_page(int(request.json()["scroll_id"])))
            case [_, "_search"] if "scroll" in request.params:
                self._scrolls.append(self._matches(request.json(), key))
                return Reply(self._next_page(len(self._scrolls) - 1))
            case [_, "_search"]:
                return Reply(self._result(self._matches(request.json(), key)))
            case [*_, "_msearch"] if request.body.endswith(b"\n"):
                results = [self._result(self._matches(s, key)) for s in _lines(request)[1::2]]
                return Reply({"took": 1, "responses": [r | {"status": 200} for r in results]})
            case [_, "_doc", name]:
                self._write(request, [request.json()])
                return Reply({"_id": name, "result": "created"}, 201)
            case [*_, "_bulk"]:
                documents = _lines(request)[1::2]
                self._write(request, documents)
                items = [{"index": {"_id": each["id"], "status": 201}} for each in documents]
                return Reply({"took": 1, "errors": False, "items": items})
            case [_, "_refresh"]:
                self.publish()
                return Reply({"_shards": {"total": 2, "successful": 2, "failed": 0}})
        return _error(400, "illegal_argument_exception")

    def _write(self, request: Request, documents: list[Json]) -> None:
        self.pending += documents
        if request.params.get("refresh", "false") != "false":
            self.publish()

    def _matches(self, search: Json, key: str) -> list[Json]:
        return self.find(search["query"]["match"]["title"], key)

    def _next_page(self, scroll: int) -> Json:
        page, self._scrolls[scroll] = self._scrolls[scroll][:1], self._scrolls[scroll][1:]
        return self._result(page) | {"_scroll_id": str(scroll)}

    def _result(self, found: list[Json]) -> Json:
        failed = int(self.partial)
        return {
            "took": 1,
            "timed_out": False,
            "_shards": {"total": 2, "successful": 2 - failed, "skipped": 0, "failed": failed},
            "hits": {
                "total": {"value": len(found), "relation": "eq"},
                "hits": [{"_id": each["id"], "_score": 1.0, "_source": each} for each in found],
            },
        }


class Elasticsearch(OpenSearch):
    """Adds API keys, the product header, the vendor's content types and `X-Opaque-Id`."""

    def key(self, request: Request) -> str:
        scheme, _, value = request.headers.get("Authorization", "").partition(" ")
        return value if scheme == "ApiKey" else super().key(request)

    def answer(self, request: Request) -> Reply:
        reply = super().answer(request)
        reply.headers["X-Elastic-Product"] = "Elasticsearch"
        accept = request.headers.get("Accept", "")
        if accept.startswith("application/vnd.elasticsearch+json"):
            reply.headers["Content-Type"] = accept.replace(" ", "")
        if opaque_id := request.headers.get("X-Opaque-Id"):
            reply.headers["X-Opaque-Id"] = opaque_id
        return reply


class ReactiveSearch(OpenSearch):
    """The gateway that ReactiveSearch needs before an engine. It also records clicks."""

    def answer(self, request: Request) -> Reply:
        key = self.key(request)
        match request.path:
            case [_, "_reactivesearch"] if is_known(key):
                components = request.json()["query"]
                text = " ".join(each.get("value") or "" for each in components)
                result = self._result(self.find(text, key)) | {"status": 200}
                results = {each["id"]: result for each in components if each.get("execute", True)}
                reply = Reply({"settings": {"took": 1}} | results)
                if request.json()["settings"].get("recordAnalytics"):
                    reply.headers["X-Search-Id"] = str(len(self.requests))
                    reply.headers["Access-Control-Expose-Headers"] = "X-Search-Id"
                return reply
            case [*_, "_analytics", _] if is_known(key):
                return Reply({"message": "recorded"})
        return super().answer(request)


def _lines(request: Request) -> list[Json]:
    return [json.loads(line) for line in request.body.splitlines()]


def _error(status: int, kind: str) -> Reply:
    cause = {"type": kind, "reason": kind}
    return Reply({"error": cause | {"root_cause": [cause]}, "status": status}, status)
