"""Solr: documents show at a commit, and each answer repeats the parameters in its header."""

import json
import re
from base64 import b64decode
from urllib.parse import parse_qsl

from . import solr_formats
from .base import ADMIN, Json, Reply, Request, StandIn, is_known


class Solr(StandIn):
    def __init__(self) -> None:
        super().__init__()
        # What solrconfig.xml gives /select for the parameters that a request leaves out.
        self.defaults: dict[str, str] = {}
        # The user of a request that has no credentials; none if they are required.
        self.anonymous = ""

    def answer(self, request: Request) -> Reply:
        basic = request.headers.get("Authorization", "").removeprefix("Basic ")
        key = b64decode(basic).decode().partition(":")[0] or self.anonymous
        if not is_known(key):
            return _error(401, "require authentication")
        sent = _parameters(request)
        # Of a repeated parameter, Solr reads the first.
        params = {name: values[0] for name, values in sent.items()}
        header: Json = {"status": 0, "QTime": 1}
        match request.path:
            case ["solr", _, "select" | "mlt" | "autocomplete" as handler]:
                params = self.defaults | params if handler == "select" else params
                echo = {name: each if each[1:] else each[0] for name, each in sent.items()}
                header |= {"partialResults": True} if self.partial else {}
                header |= {"params": echo}
                body = self._search(params, key)
            case ["solr", _, "update"]:
                self._update(request, params)
                body = {}
            case ["solr", _, "update", "extract"] if params.get("extractOnly") == "true":
                body = {"file": "the text of the file"}
            case ["solr", *rest] if "admin" in rest:
                body = {"status": "OK"}
            case _:
                return _error(404, "Not Found")
        omitted = params.get("omitHeader") in ("true", "on", "yes")
        return _written(body if omitted else {"responseHeader": header} | body, params)

    def _search(self, params: dict[str, str], key: str) -> Json:
        text = params.get("q") or params["terms.prefix"]
        found = self.find(" ".join(re.findall(r"\w+", text)), key)
        start = int(params.get("cursorMark", "*").replace("*", "0"))
        page = found[start : start + int(params.get("rows", 10))]
        cursor = {"nextCursorMark": str(start + len(page))} if "cursorMark" in params else {}
        return {"response": {"numFound": len(found), "start": 0, "docs": page}, **cursor}

    def _update(self, request: Request, params: dict[str, str]) -> None:
        match request.headers.get_content_type():
            case "application/json" if request.body.startswith(b"["):
                self.pending += json.loads(request.body)
            case "application/json":
                # Commands are the members of one object, and their names repeat.
                commands = json.loads(request.body, object_pairs_hook=list)
                self.pending += [dict(dict(add)["doc"]) for name, add in commands if name == "add"]
                params = params | {name: "true" for name, _ in commands if name == "commit"}
            case "application/javabin":
                self.pending += solr_formats.documents_in_javabin(request.body)
            case "application/xml" | "text/xml":
                self.pending += solr_formats.documents_in_xml(request.body)
        commits = "true" in (params.get("commit"), params.get("softCommit"))
        if commits or request.body.startswith(b"<commit"):
            self.publish()


class OpenSolr(Solr):
    """Asks for no credentials, as a new installation does."""

    def __init__(self) -> None:
        super().__init__()
        self.anonymous = ADMIN


def _parameters(request: Request) -> dict[str, list[str]]:
    is_form = request.headers.get_content_type() == "application/x-www-form-urlencoded"
    form = parse_qsl(request.body.decode(), keep_blank_values=True) if is_form else []
    values: dict[str, list[str]] = {}
    for name, value in request.pairs + form:
        values.setdefault(name, []).append(value)
    return values


def _written(body: Json, params: dict[str, str]) -> Reply:
    match params.get("wt"):
        case "xml":
            content, media = solr_formats.to_xml(body), "application/xml; charset=UTF-8"
        case "javabin":
            content, media = solr_formats.to_javabin(body), "application/octet-stream"
        case _:
            content, media = json.dumps(body, indent=2).encode(), "application/json;charset=utf-8"
    return Reply(content, headers={"Content-Type": media})


def _error(status: int, message: str) -> Reply:
    body = {"responseHeader": {"status": status}, "error": {"msg": message, "code": status}}
    return Reply(body, status)
