"""Open a page in headless Chromium, and note what goes wrong."""

import contextlib
import shutil
from pathlib import Path

import pytest

_NAMES = ("chromium", "chromium-browser", "google-chrome")
_DRAWN = """() => Object.fromEntries([...document.querySelectorAll('.chart')].map(chart => [
    chart.id.replace('chart-', ''),
    [...chart.querySelectorAll('.trace path, .hm image')].some(mark => mark.getBBox().width > 0),
]))"""


@contextlib.contextmanager
def chromium():
    executable = next(filter(None, map(shutil.which, _NAMES)), None)
    if executable is None:
        pytest.skip("there is no Chromium on PATH")
    playwright = pytest.importorskip("playwright.sync_api")
    with playwright.sync_playwright() as driver:
        browser = driver.chromium.launch(executable_path=executable)
        yield browser
        browser.close()


@contextlib.contextmanager
def opened(browser, path, width=1300):
    """The page with every chart drawn. It may log no error and request nothing but itself."""
    page, address, faults = (
        browser.new_page(viewport={"width": width, "height": 800}),
        path.resolve().as_uri(),
        [],
    )
    page.on("console", lambda message: message.type == "error" and faults.append(message.text))
    page.on("pageerror", lambda error: faults.append(error.message))
    page.on("dialog", lambda dialog: (faults.append(dialog.message), dialog.dismiss()))
    page.on("request", lambda request: request.url == address or faults.append(request.url))
    page.goto(address)
    page.wait_for_selector("body[data-drawn]", timeout=120_000)
    yield page
    page.close()
    assert faults == []


def drawn_charts(page):
    """Whether each chart, by name, shows any data."""
    return page.evaluate(_DRAWN)


def layout_faults(page):
    """What overlaps, is cut off or overflows. A table may scroll in its own box on a phone."""
    return page.evaluate(Path(__file__).with_name("layout_faults.js").read_text("utf-8"))
