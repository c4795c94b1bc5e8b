"""Solr: documents show at a commit, and each answer repeats the parameters."""

import json
from base64 import b64decode
from urllib.parse import parse_qsl

from .base import Json, Reply, Request, StandIn, is_known


class Solr(StandIn):
    def answer(self, request: Request) -> Reply:
        basic = request.headers.get("Authorization", "").removeprefix("Basic ")
        key = b64decode(basic).decode().partition(":")[0]
        if not is_known(key):
            return _error(401, "require authentication")
        media = request.headers.get_content_type()
        match request.path:
            case ["solr", _, "select"]:
                form = request.body if media == "application/x-www-form-urlencoded" else b""
                return Reply(self._select(dict(parse_qsl(form.decode())) | request.params, key))
            case ["solr", _, "update"]:
                if media == "application/json":
                    self.pending += json.loads(request.body)
                commits = "true" in (request.params.get("commit"), request.params.get("softCommit"))
                if commits or request.body.startswith(b"<commit"):
                    self.publish()
                return Reply({"responseHeader": {"status": 0, "QTime": 1}})
        return _error(404, "Not Found")

    def _select(self, params: dict[str, str], key: str) -> Json:
        found = self.find(params["q"], key)
        header: Json = {"status": 0, "QTime": 1, "params": params}
        if self.partial:
            header["partialResults"] = True
        start = int(params.get("cursorMark", "*").replace("*", "0"))
        page = found[start : start + int(params.get("rows", 10))]
        cursor = {"nextCursorMark": str(start + len(page))} if "cursorMark" in params else {}
        response = {"numFound": len(found), "start": 0, "docs": page}
        return {"responseHeader": header, "response": response, **cursor}


def _error(status: int, message: str) -> Reply:
    body = {"responseHeader": {"status": status}, "error": {"msg": message, "code": status}}
    return Reply(body, status)
