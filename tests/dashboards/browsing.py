"""The app in a browser."""

import subprocess
from contextlib import contextmanager
from pathlib import Path
from urllib.parse import urlencode

from tests.helpers import COMMAND, free_port, watch_faults


@contextmanager
def served(*arguments, port=None):
    """The process of `hyperlens dashboard`, and its address."""
    line = [*COMMAND, "dashboard", *map(str, arguments), "--port", str(port or free_port())]
    with subprocess.Popen(line, stdout=subprocess.PIPE, text=True) as server:
        try:
            yield server, server.stdout.readline().strip()
        finally:
            server.terminate()
    assert server.returncode == 0


@contextmanager
def dashboard(browser, *arguments):
    with served(*arguments) as (_, home):
        page = browser.new_page(base_url=home)
        watch_faults(page, home)
        yield page
        faults = list(page.faults)
        page.close()
    assert faults == []


def drawn(page):
    """Waits until the page is that of the browser's address."""
    page.wait_for_function(
        """() => document.querySelector('#body > div')?.dataset.address?.replace(/\\?$/, '')
            === location.pathname + location.search"""
    )


def follow_link(page, name):
    link = page.locator("nav").get_by_role("link", name=name, exact=True)
    address = link.get_attribute("href")
    link.click()
    page.wait_for_function("to => location.pathname + location.search === to", arg=address)
    drawn(page)


def visit(page, path, **query):
    """Once the app is loaded, it goes there as by a link. That saves loading Plotly again."""
    address = f"/{path}" + (f"?{urlencode(query, doseq=True)}" if query else "")
    if page.url == "about:blank" or page.url.endswith(address):
        page.goto(address)
    else:
        page.evaluate(
            """address => {
                history.pushState({}, '', address);
                dispatchEvent(new CustomEvent('_dashprivate_pushstate'));
                scrollTo(0, 0);
            }""",
            address,
        )
    drawn(page)
    page.wait_for_selector("[data-address] figure")


def part(page, title):
    return page.locator("figure", has=page.get_by_role("heading", name=title, exact=True))


def saved(page, title, button):
    with page.expect_download() as download:
        part(page, title).get_by_role("button", name=button).click()
    return Path(download.value.path()).read_bytes()
