"""A visitor with a browser's headers and cookies, for whom the site's name leads to one server."""

import json
import re
from dataclasses import dataclass, field
from email.message import Message
from html import unescape
from html.parser import HTMLParser
from http.client import HTTPConnection
from http.cookiejar import CookieJar
from itertools import count
from typing import Any
from urllib.parse import urlencode, urljoin, urlsplit
from urllib.request import Request

from harness import PATIENCE

# The site's public name. It is never resolved.
HOST = "site.test"
ORIGIN = f"http://{HOST}"
MOST_REDIRECTS = 5
BROWSER_HEADERS = {
    "Accept": "text/html,application/xhtml+xml,application/xml;q=0.9,image/webp,*/*;q=0.8",
    "Accept-Language": "en-US,en;q=0.9",
    "Upgrade-Insecure-Requests": "1",
}

_numbers = count(1)


@dataclass
class Answer:
    url: str
    status: int
    headers: Message
    text: str = field(repr=False)

    @property
    def cache(self) -> str:
        return self.headers.get("X-Cache", "")

    @property
    def hit(self) -> bool:
        return self.cache == "HIT"

    def json(self) -> Any:  # noqa: ANN401
        return json.loads(self.text)

    def link(self, pattern: str) -> str:
        """The first link whose address matches, made absolute."""
        for address in re.findall(r"""href=["']([^"']*)""", self.text):
            if re.search(pattern, unescape(address)):
                return urljoin(self.url, unescape(address))
        raise AssertionError(f"{self.url} ({self.status}) has no link like {pattern}")

    def form(self, having: str, **values: str) -> "Form":
        """The first form with a field named `having`, with its hidden fields and `values`."""
        parser = _FormParser(self.url)
        parser.feed(self.text)
        for form in parser.forms:
            if having in form.names:
                form.values.update(values)
                return form
        raise AssertionError(f"{self.url} ({self.status}) has no form with {having}")


@dataclass
class Form:
    action: str
    values: dict[str, str] = field(default_factory=dict)
    names: set[str] = field(default_factory=set)


class _FormParser(HTMLParser):
    def __init__(self, url: str) -> None:
        super().__init__()
        self.url = url
        self.forms: list[Form] = []

    def handle_starttag(self, tag: str, attrs: list[tuple[str, str | None]]) -> None:
        given = {name: value or "" for name, value in attrs}
        if tag == "form":
            self.forms.append(Form(urljoin(self.url, given.get("action", ""))))
        elif self.forms and tag in ("input", "textarea", "button") and "name" in given:
            self.forms[-1].names.add(given["name"])
            if given.get("type") == "hidden":
                self.forms[-1].values[given["name"]] = given.get("value", "")


class Visitor:
    """No two have the same User-Agent or analytics cookies."""

    def __init__(self, server: str, host: str = HOST) -> None:
        self.server = urlsplit(server).netloc
        self.host = host
        self.cookies = CookieJar()
        number = next(_numbers)
        self.agent = f"Mozilla/5.0 (X11; Linux x86_64) Chrome/140.0.{number}.0 Safari/537.36"
        # Set by scripts, so the jar never sees them.
        self.script_cookies = f"_ga=GA1.1.{number}.1700000000; _fbp=fb.1.1700000000.{number}"

    def get(self, address: str) -> Answer:
        return self._send(address, None, {})

    def open(self, address: str) -> Answer:
        return self.follow(self.get(address))

    def follow(self, answer: Answer) -> Answer:
        for _ in range(MOST_REDIRECTS):
            if "Location" not in answer.headers:
                return answer
            answer = self.get(urljoin(answer.url, answer.headers["Location"]))
        raise AssertionError(f"{answer.url} redirects for ever")

    def submit(self, form: Form) -> Answer:
        body = urlencode(form.values).encode()
        return self._post(form.action, body, "application/x-www-form-urlencoded", {})

    def post(self, address: str, value: object, headers: dict[str, str] | None = None) -> Answer:
        return self._post(address, json.dumps(value).encode(), "application/json", headers or {})

    def _post(self, address: str, body: bytes, kind: str, headers: dict[str, str]) -> Answer:
        own = {"Content-Type": kind, "Origin": f"http://{self.host}"}
        return self._send(address, body, own | headers)

    def _send(self, address: str, body: bytes | None, headers: dict[str, str]) -> Answer:
        request = Request(urljoin(f"http://{self.host}", address))
        assert request.host == self.host, f"{address} leads away from {self.host}"
        self.cookies.add_cookie_header(request)
        cookies = "; ".join(filter(None, [self.script_cookies, request.get_header("Cookie")]))
        own = {"Host": self.host, "User-Agent": self.agent, "Cookie": cookies}
        connection = HTTPConnection(self.server, timeout=PATIENCE)
        try:
            method = "GET" if body is None else "POST"
            connection.request(method, request.selector, body, BROWSER_HEADERS | own | headers)
            response = connection.getresponse()
            text = response.read().decode()
        finally:
            connection.close()
        self.cookies.extract_cookies(response, request)
        return Answer(request.full_url, response.status, response.headers, text)
