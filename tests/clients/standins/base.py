"""What the stand-ins share: an HTTP server on loopback, keys, and documents that show late."""

import gzip
import json
import threading
from abc import ABC, abstractmethod
from dataclasses import dataclass, field
from email.message import Message
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from typing import Any, Self
from urllib.parse import parse_qsl, urlsplit

Json = dict[str, Any]

ADMIN = "admin"
# Each of these keys sees only the documents that it owns.
TENANTS = ("ann", "bob")
DOCUMENTS: list[Json] = [
    {"id": "1", "title": "green tea", "owner": "ann"},
    {"id": "2", "title": "black tea", "owner": "bob"},
    {"id": "3", "title": "coffee", "owner": "ann"},
]
NEW_DOCUMENT: Json = {"id": "4", "title": "white tea", "owner": "ann"}


@dataclass
class Request:
    method: str
    path: list[str]
    pairs: list[tuple[str, str]]
    headers: Message
    body: bytes

    @property
    def params(self) -> dict[str, str]:
        return dict(self.pairs)

    def json(self) -> Json:
        return dict(json.loads(self.body or b"{}"))


@dataclass
class Reply:
    body: Json | bytes
    status: int = 200
    headers: dict[str, str] = field(default_factory=dict)


class StandIn(ABC):
    """Serves one index for the length of a `with` block."""

    def __init__(self) -> None:
        # What clients sent, without the proxy's own questions.
        self.requests: list[Request] = []
        # While set, searches give a 200 that lacks some of its results.
        self.partial = False
        self.pending: list[Json] = []
        self._visible = {document["id"]: document for document in DOCUMENTS}
        self._lock = threading.RLock()
        self._server = ThreadingHTTPServer(("127.0.0.1", 0), _handler(self))
        self.url = f"http://127.0.0.1:{self._server.server_port}"

    def __enter__(self) -> Self:
        threading.Thread(target=self._server.serve_forever, args=(0.01,), daemon=True).start()
        return self

    def __exit__(self, *_: object) -> None:
        self._server.shutdown()
        self._server.server_close()

    @abstractmethod
    def answer(self, request: Request) -> Reply: ...

    def receive(self, request: Request) -> Reply:
        with self._lock:
            if request.headers.get("User-Agent") != "rafaga":
                self.requests.append(request)
            reply = _preflight(request) if request.method == "OPTIONS" else self.answer(request)
        if "Origin" in request.headers:
            reply.headers |= {
                "Access-Control-Allow-Origin": request.headers["Origin"],
                "Vary": "Origin",
            }
        return reply

    def publish(self) -> None:
        """Makes the pending writes visible, as the engine would in its own time."""
        with self._lock:
            self._visible |= {document["id"]: document for document in self.pending}
            self.pending.clear()

    def find(self, text: str, key: str) -> list[Json]:
        words = set(text.lower().split())
        found = [
            document
            for document in self._visible.values()
            if words & set(document["title"].split()) and key in (ADMIN, document["owner"])
        ]
        return found[:1] if self.partial else found


def is_known(key: str) -> bool:
    return key == ADMIN or key in TENANTS


def _preflight(request: Request) -> Reply:
    allowed = {
        f"Access-Control-Allow-{what}s": request.headers.get(f"Access-Control-Request-{asked}", "")
        for what, asked in [("Method", "Method"), ("Header", "Headers")]
    }
    return Reply(b"", headers=allowed)


def _handler(engine: StandIn) -> type[BaseHTTPRequestHandler]:
    class Handler(BaseHTTPRequestHandler):
        protocol_version = "HTTP/1.1"
        disable_nagle_algorithm = True
        timeout = 60

        def read_body(self) -> bytes:
            if self.headers.get("Transfer-Encoding") != "chunked":
                return self.rfile.read(int(self.headers.get("Content-Length", 0)))
            body = b""
            while size := int(self.rfile.readline(), 16):
                body += self.rfile.read(size)
                self.rfile.readline()
            self.rfile.readline()
            return body

        def serve(self) -> None:
            target = urlsplit(self.path)
            body = self.read_body()
            if self.headers.get("Content-Encoding") == "gzip":
                body = gzip.decompress(body)
            path = [segment for segment in target.path.split("/") if segment]
            pairs = parse_qsl(target.query, keep_blank_values=True)
            reply = engine.receive(Request(self.command, path, pairs, self.headers, body))
            content = (
                reply.body if isinstance(reply.body, bytes) else json.dumps(reply.body).encode()
            )
            self.send_response(reply.status)
            for name, value in ({"Content-Type": "application/json"} | reply.headers).items():
                self.send_header(name, value)
            self.send_header("Content-Length", str(len(content)))
            self.end_headers()
            self.wfile.write(content)

        do_GET = do_POST = do_PUT = do_DELETE = do_OPTIONS = serve

        def log_message(self, format: str, *args: object) -> None:
            pass

    return Handler
