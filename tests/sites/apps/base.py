"""What the tests need of a website, and the means to run its programs."""

import os
import re
import subprocess
import time
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import ClassVar
from urllib.parse import quote_plus

from harness import PATIENCE
from visitor import Answer, Visitor

HERE = Path(__file__).parent
USER = "Annika"
PASSWORD = "only-for-these-tests"
TITLES = ("RAM", "Ram", "Green tea", "Black tea")
# Every server is given port 0, and prints the one that it got.
LISTENING = r"http://127\.0\.0\.1:[1-9]\d+"
SETUP_SECONDS = 180

Command = list[str | Path]
# The one request that makes a change, with the pages that lead to it already visited.
Edit = Callable[[], Answer]


@dataclass
class Website(ABC):
    url: str

    # The name of its file in config/.
    recipe: ClassVar[str]
    # Targets, with {} for the text. The first is the page that visitors search on.
    searches: ClassVar[tuple[str, ...]]
    # Other targets, among them a redirect and a missing page.
    pages: ClassVar[tuple[str, ...]]
    # Matches a link on the page of a search for "tea".
    result_link: ClassVar[str]
    # What that page shows only after a login.
    private_text: ClassVar[str]
    # Matches the tokens and times that differ between two direct answers.
    noise: ClassVar[str | None] = None

    def search(self, text: str) -> str:
        return self.searches[0].format(quote_plus(text))

    def seed(self) -> None:
        editor = Visitor(self.url)
        self.log_in(editor)
        for title in TITLES:
            answer = self.publishing(editor, title)()
            assert answer.status < 400, answer.text

    @abstractmethod
    def log_in(self, editor: Visitor) -> None: ...

    @abstractmethod
    def publishing(self, editor: Visitor, title: str) -> Edit: ...

    @abstractmethod
    def removing(self, editor: Visitor, title: str) -> Edit: ...

    @abstractmethod
    def send_anonymous_form(self, visitor: Visitor) -> None:
        """Sends a form that the site answers without a 4xx, which would never invalidate."""


def unpacked(name: str) -> Path:
    """The folder of an application that Debian ships."""
    root = os.environ.get("UNPACKED_SITES")
    if not root:
        raise RuntimeError("set UNPACKED_SITES to a folder that tests/sites/unpack has filled")
    return Path(root, "usr/share", name).resolve(strict=True)


def php(folder: Path) -> Command:
    """PHP with its files in `folder`, and with no means to fetch a URL or to send mail."""
    settings = (
        "allow_url_fopen=0",
        "disable_functions=curl_exec,curl_multi_exec,fsockopen,stream_socket_client",
        "sendmail_path=/bin/true",
        f"session.save_path={folder}",
        f"sys_temp_dir={folder}",
    )
    return ["php", *(f"-d{each}" for each in settings)]


def execute(command: Command, folder: Path, **env: str) -> None:
    subprocess.run(command, cwd=folder, env=os.environ | env, check=True, timeout=SETUP_SECONDS)


@contextmanager
def server(command: Command, log: Path, ready: str = LISTENING, **env: str) -> Iterator[str]:
    """Runs a server in the folder of `log`. Gives the text in its output that matched `ready`."""
    with log.open("wb") as output:
        process = subprocess.Popen(
            command,
            cwd=log.parent,
            env=os.environ | {"PYTHONUNBUFFERED": "1"} | env,
            stdin=subprocess.DEVNULL,
            stdout=output,
            stderr=output,
        )
    with process:
        try:
            deadline = time.monotonic() + PATIENCE
            while not (found := re.search(ready, log.read_text())):
                if process.poll() is not None or time.monotonic() > deadline:
                    raise RuntimeError(f"{command} did not start:\n{log.read_text()}")
                time.sleep(0.05)
            yield found[0]
        finally:
            process.kill()
