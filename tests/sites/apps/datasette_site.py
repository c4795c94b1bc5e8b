"""Datasette with full-text search, a query that minds case, and writes for its root user."""

import json
import re
import sqlite3
import sys
from collections.abc import Iterator
from contextlib import closing, contextmanager
from dataclasses import dataclass
from pathlib import Path

from apps.base import TITLES, Command, Edit, Website, server
from visitor import Visitor

SCHEMA = """
    create table items (id integer primary key, title text, kind text);
    create virtual table items_fts using fts5(title, content="items");
    create trigger added after insert on items begin
        insert into items_fts (rowid, title) values (new.id, new.title);
    end;
    create trigger removed after delete on items begin
        insert into items_fts (items_fts, rowid, title) values ('delete', old.id, old.title);
    end;
    create table notes (text text);
"""
FOR_ROOT = {"write": True, "allow": {"id": "root"}}
QUERIES = {
    "titled": {"sql": "select id, title from items where title = :q"},
    "add": {"sql": "insert into items (title, kind) values (:title, 'new')", **FOR_ROOT},
    "remove": {"sql": "delete from items where title = :title", **FOR_ROOT},
    "note": {"sql": "insert into notes values (:text)", "write": True},
}


@dataclass
class Datasette(Website):
    # It works once.
    login_link: str

    recipe = "datasette"
    searches = (
        "/shop/items?_search={}&_facet=kind",
        "/shop/items.json?_search={}",
        "/shop/titled?q={}",
        "/shop/titled.json?q={}",
    )
    pages = ("/", "/shop", "/shop/items/", "/shop/items/1", "/shop/missing")
    result_link = "^http.*kind=drink"
    private_text = "<strong>root</strong>"
    noise = r'took [\d.]+ms|"query_ms": [\d.]+'

    def log_in(self, editor: Visitor) -> None:
        assert self.private_text in editor.open(self.login_link).text

    def publishing(self, editor: Visitor, title: str) -> Edit:
        form = editor.get("/shop/add").form("title", title=title)
        return lambda: editor.submit(form)

    def removing(self, editor: Visitor, title: str) -> Edit:
        form = editor.get("/shop/remove").form("title", title=title)
        return lambda: editor.submit(form)

    def send_anonymous_form(self, visitor: Visitor) -> None:
        form = visitor.get("/shop/note").form("text", text="Hello")
        assert "1 row affected" in visitor.follow(visitor.submit(form)).text


@contextmanager
def start(folder: Path) -> Iterator[Datasette]:
    with closing(sqlite3.connect(folder / "shop.db")) as database, database:
        database.executescript(SCHEMA)
        rows = [(title, "drink" if "tea" in title else "other") for title in TITLES]
        database.executemany("insert into items (title, kind) values (?, ?)", rows)
    (folder / "metadata.json").write_text(json.dumps({"databases": {"shop": {"queries": QUERIES}}}))
    command: Command = [sys.executable, "-m", "datasette", "shop.db", "-m", "metadata.json"]
    command += ["--root", "--host=127.0.0.1", "--port=0"]
    # On a busy machine, the default limits would cut facets from some answers.
    for limit in ("sql", "facet", "facet_suggest"):
        command += ["--setting", f"{limit}_time_limit_ms", "10000"]
    log = folder / "datasette.log"
    with server(command, log) as url:
        yield Datasette(url, re.findall(r"/-/auth-token\?token=\w+", log.read_text())[0])
