"""The Django project that `wagtail start` makes, under Django's own server."""

import re
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from urllib.parse import urlencode
from uuid import uuid4

from apps.base import PASSWORD, USER, Command, Edit, Website, execute, server
from visitor import Answer, Visitor

SETTINGS = """
WAGTAIL_ENABLE_UPDATE_CHECK = False
WAGTAIL_GRAVATAR_PROVIDER_URL = None
PASSWORD_HASHERS = ["django.contrib.auth.hashers.MD5PasswordHasher"]  # for speed
"""
NEW_PAGE = "/admin/pages/add/home/homepage/3/"


class Wagtail(Website):
    recipe = "django"
    searches = ("/search/?query={}",)
    pages = ("/", "/search", "/missing/", "/admin/", "/admin/login/")
    result_link = "^/page-"
    private_text = "wagtail-userbar"
    noise = r'name="csrfmiddlewaretoken" value="\w+"|"CSRF_TOKEN": "\w+"'

    def log_in(self, editor: Visitor) -> None:
        answer = self.try_login(editor, USER)
        assert answer.status == 302, answer
        assert USER in editor.follow(answer).text

    def publishing(self, editor: Visitor, title: str) -> Edit:
        form = editor.get(NEW_PAGE).form("slug", title=title, slug=f"page-{uuid4()}")
        form.values["action-publish"] = "action-publish"
        return lambda: editor.submit(form)

    def removing(self, editor: Visitor, title: str) -> Edit:
        found = editor.get("/admin/pages/search/?" + urlencode({"q": title}))
        page = editor.get(re.sub("edit/$", "delete/", found.link(r"/pages/\d+/edit/$")))
        form = page.form("next")
        return lambda: editor.submit(form)

    def send_anonymous_form(self, visitor: Visitor) -> None:
        """A failed login, with a CSRF cookie."""
        answer = self.try_login(visitor, "Nobody")
        assert answer.status == 200
        assert "try again" in answer.text

    def try_login(self, visitor: Visitor, user: str) -> Answer:
        form = visitor.open("/admin/").form("password", username=user, password=PASSWORD)
        return visitor.submit(form)


@contextmanager
def start(folder: Path) -> Iterator[Wagtail]:
    execute([Path(sys.executable).with_name("wagtail"), "start", "shop", folder], folder)
    (folder / "shop/settings/local.py").write_text(SETTINGS)
    manage: Command = [sys.executable, "manage.py"]
    execute([*manage, "migrate", "--verbosity=0"], folder)
    user = ["createsuperuser", "--no-input", f"--username={USER}", "--email=annika@site.test"]
    execute([*manage, *user], folder, DJANGO_SUPERUSER_PASSWORD=PASSWORD)
    with server([*manage, "runserver", "--noreload", "127.0.0.1:0"], folder / "django.log") as url:
        site = Wagtail(url)
        site.seed()
        yield site
