"""MediaWiki on SQLite, under PHP's own server."""

from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from urllib.parse import urlencode

from apps.base import PASSWORD, USER, Edit, Website, execute, php, server, unpacked
from visitor import ORIGIN, Form, Visitor

BOT_PASSWORD = "b" * 32
SETTINGS = """
$wgPingback = false;
$wgUseInstantCommons = false;
$wgEnableEmail = false;
$wgJobRunRate = 0;
$wgCacheDirectory = __DIR__ . '/cache';
"""


class MediaWiki(Website):
    recipe = "mediawiki"
    searches = (
        "/index.php?search={}&title=Special%3ASearch&fulltext=1",
        "/api.php?action=opensearch&format=json&search={}",
        "/api.php?action=query&format=json&list=search&srwhat=text&srsearch={}",
        "/rest.php/v1/search/title?q={}&limit=10",
    )
    pages = (
        "/",
        "/index.php?title=RAM",
        "/index.php?title=Ram",
        "/index.php?title=Missing",
        # The Go button, which leads to the page with that very title.
        "/index.php?search=RAM",
        "/index.php?search=Ram",
    )
    result_link = "Green_tea"
    private_text = f"User:{USER}"
    noise = r'"wgRequestId":"\w+"|"wgBackendResponseTime":\d+|"wgPageParseReport":.*?}}}'

    def log_in(self, editor: Visitor) -> None:
        assert self.private_text in self._try_login(editor, USER)

    def publishing(self, editor: Visitor, title: str) -> Edit:
        page = editor.get("/index.php?" + urlencode({"title": title, "action": "edit"}))
        form = page.form("wpTextbox1", wpTextbox1=f"All about {title}.", wpSave="Save")
        return lambda: editor.submit(form)

    def removing(self, editor: Visitor, title: str) -> Edit:
        page = editor.get("/index.php?" + urlencode({"title": title, "action": "delete"}))
        form = page.form("wpConfirmB", wpDeleteReasonList="other")
        return lambda: editor.submit(form)

    def send_anonymous_form(self, visitor: Visitor) -> None:
        """A preview and a failed login, for which the visitor gets a session."""
        page = visitor.get("/index.php?title=Sandbox&action=edit")
        form = page.form("wpTextbox1", wpTextbox1="Hello", wpPreview="Preview")
        assert "only a preview" in visitor.submit(form).text
        assert "Incorrect username or password" in self._try_login(visitor, "Nobody")

    def publishing_as_a_bot(self, bot: Visitor, title: str) -> Edit:
        """A bot's login has another cookie than a user's."""
        api = f"{ORIGIN}/api.php?format=json&action="

        def token(kind: str) -> str:
            tokens = bot.get(f"{api}query&meta=tokens&type={kind}").json()["query"]["tokens"]
            return str(tokens[f"{kind}token"])

        login = {"lgname": f"{USER}@bot", "lgpassword": BOT_PASSWORD, "lgtoken": token("login")}
        assert bot.submit(Form(f"{api}login", login)).json()["login"]["result"] == "Success"
        edit = {"title": title, "text": f"All about {title}.", "token": token("csrf")}
        return lambda: bot.submit(Form(f"{api}edit", edit))

    def _try_login(self, visitor: Visitor, user: str) -> str:
        page = visitor.open("/index.php?title=Special:UserLogin")
        form = page.form("wpPassword", wpName=user, wpPassword=PASSWORD)
        return visitor.follow(visitor.submit(form)).text


@contextmanager
def start(folder: Path) -> Iterator[MediaWiki]:
    root = unpacked("mediawiki")
    settings = folder / "LocalSettings.php"
    options = ["--dbtype=sqlite", f"--dbpath={folder}", f"--confpath={folder}", "--skins=Vector"]
    options += [f"--server={ORIGIN}", "--scriptpath=", f"--pass={PASSWORD}", "Shop", USER]

    def maintain(script: str, *arguments: str) -> None:
        command = [*php(folder), root / "maintenance" / script, "--quiet", *arguments]
        execute(command, folder, MW_CONFIG_FILE=str(settings))

    maintain("install.php", *options)
    settings.write_text(settings.read_text() + SETTINGS)
    grants = "--grants=basic,createeditmovepage"
    maintain("createBotPassword.php", "--appid=bot", grants, USER, BOT_PASSWORD)
    command = [*php(folder), "-S", "127.0.0.1:0", "-t", root]
    with server(command, folder / "php.log", MW_CONFIG_FILE=str(settings)) as url:
        site = MediaWiki(url)
        site.seed()
        yield site
