"""WordPress on MariaDB, under PHP's own server."""

import getpass
import shutil
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from urllib.parse import urlencode
from uuid import uuid4

from apps.base import HERE, PASSWORD, USER, Edit, Website, execute, php, server, unpacked
from visitor import ORIGIN, Form, Visitor


@dataclass
class WordPress(Website):
    # The file from which it reads its public address.
    home: Path

    recipe = "wordpress"
    searches = ("/?s={}", "/?rest_route=/wp/v2/search&search={}")
    pages = ("/", "/?p=1", "/?p=999999", "/index.php", "/wp-admin/", "/wp-login.php")
    result_link = r"\?p=\d+$"
    private_text = "Secret tea"

    def install(self) -> None:
        values = {
            "weblog_title": "Shop",
            "user_name": USER,
            "admin_password": PASSWORD,
            "admin_password2": PASSWORD,
            "admin_email": "annika@site.test",
        }
        editor = Visitor(self.url)
        answer = editor.submit(Form(f"{ORIGIN}/wp-admin/install.php?step=2", values))
        assert "Success!" in answer.text, answer.text
        self.log_in(editor)
        assert self.publishing(editor, self.private_text, "private")().status == 201

    @contextmanager
    def moved_to(self, address: str) -> Iterator[None]:
        self.home.write_text(address)
        try:
            yield
        finally:
            self.home.write_text(ORIGIN)

    def log_in(self, editor: Visitor) -> None:
        form = editor.open("/wp-admin/").form("pwd", log=USER, pwd=PASSWORD)
        assert "Dashboard" in editor.follow(editor.submit(form)).text

    def publishing(self, editor: Visitor, title: str, status: str = "publish") -> Edit:
        """By the REST API, as the block editor does."""
        nonce = editor.get("/wp-admin/admin-ajax.php?action=rest-nonce").text
        post = {"title": title, "content": f"All about {title}.", "status": status}
        return lambda: editor.post("/?rest_route=/wp/v2/posts", post, {"X-WP-Nonce": nonce})

    def removing(self, editor: Visitor, title: str) -> Edit:
        link = editor.get("/wp-admin/edit.php?" + urlencode({"s": title})).link("action=trash")
        return lambda: editor.get(link)

    def send_anonymous_form(self, visitor: Visitor) -> None:
        """A failed login and a comment, after which the visitor has cookies that are no login."""
        form = visitor.open("/wp-admin/").form("pwd", log="Nobody", pwd=PASSWORD)
        assert "login_error" in visitor.submit(form).text
        form = visitor.open("/?p=1").form("comment", author="Bo", email="bo@site.test")
        form.values |= {"comment": f"Nice, {uuid4()}", "wp-comment-cookies-consent": "yes"}
        assert "awaiting moderation" in visitor.follow(visitor.submit(form)).text


@contextmanager
def start(folder: Path) -> Iterator[WordPress]:
    root = folder / "site"
    shutil.copytree(unpacked("wordpress"), root, symlinks=True)
    # Debian links to these outside the tree.
    for name in ("underscore.js", "underscore.min.js"):
        (root / "wp-includes/js" / name).unlink()
        shutil.copy(unpacked("javascript/underscore") / name, root / "wp-includes/js")
    shutil.copy(HERE / "wp-config.php", root)
    (folder / "home").write_text(ORIGIN)
    with (
        _database(folder),
        server([*php(folder), "-S", "127.0.0.1:0", "-t", root], folder / "php.log") as url,
    ):
        site = WordPress(url, folder / "home")
        site.install()
        site.seed()
        yield site


@contextmanager
def _database(folder: Path) -> Iterator[None]:
    """Listens only on a socket in `folder`."""
    (folder / "db/wordpress").mkdir(parents=True)
    options = ["--no-defaults", f"--datadir={folder}/db", f"--tmpdir={folder}"]
    options += [f"--user={getpass.getuser()}", "--innodb-log-file-size=8M"]
    execute(["mariadb-install-db", *options, "--skip-name-resolve", "--skip-test-db"], folder)
    options += [f"--socket={folder}/db.sock", "--skip-networking", "--skip-grant-tables"]
    program = shutil.which("mariadbd") or "/usr/sbin/mariadbd"
    with server([program, *options], folder / "db.log", "ready for connections"):
        yield
