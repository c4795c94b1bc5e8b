"""Drives a page in headless Chromium, with bounded waits."""

import os
import shutil
import time
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass

from selenium.webdriver.chrome.options import Options
from selenium.webdriver.chrome.service import Service
from selenium.webdriver.chrome.webdriver import WebDriver
from selenium.webdriver.common.by import By
from selenium.webdriver.remote.webelement import WebElement

from harness import PATIENCE

FLAGS = (
    "--headless",
    "--disable-background-networking",
    "--disable-component-update",
    "--disable-dev-shm-usage",
    "--disable-gpu",
    "--disable-quic",
    "--disable-sync",
    "--no-first-run",
    "--no-proxy-server",
    "--window-size=1280,1200",
)
# In one script, since the page may replace an element between two calls.
SHOWN_TEXT = """
    const found = document.querySelector(arguments[0]);
    return found?.checkVisibility() ? found.textContent : "";
"""


@dataclass
class Page:
    driver: WebDriver

    def open(self, url: str) -> None:
        self.driver.get(url)

    def find(self, selector: str) -> WebElement:
        return self.driver.find_element(By.CSS_SELECTOR, selector)

    def submit(self, selector: str, text: str) -> None:
        self.find(selector).clear()
        self.find(selector).send_keys(text + "\n")

    def evaluate(self, expression: str) -> object:
        return self.driver.execute_script(f"return {expression}")

    def text(self, selector: str) -> str:
        """Empty if the element is missing or hidden."""
        return str(self.driver.execute_script(SHOWN_TEXT, selector))

    def wait_for(self, selector: str, text: str) -> None:
        deadline = time.monotonic() + PATIENCE
        while text not in (shown := self.text(selector)):
            assert time.monotonic() < deadline, f"{selector} shows {shown!r}, without {text!r}"
            time.sleep(0.1)


@contextmanager
def chromium(*more_flags: str) -> Iterator[Page]:
    options = Options()
    options.binary_location = _program("chromium")
    for flag in (*FLAGS, *more_flags):
        options.add_argument(flag)
    # Chromium refuses to start as root with its sandbox on.
    if os.geteuid() == 0:
        options.add_argument("--no-sandbox")
    with WebDriver(options, Service(_program("chromedriver"))) as driver:
        driver.set_page_load_timeout(PATIENCE)
        yield Page(driver)


def _program(name: str) -> str:
    path = shutil.which(name)
    if not path:
        raise RuntimeError(f"{name} is not on PATH; install chromium and chromium-driver")
    return path
