"""Opening our pages in a real browser."""

import tempfile
from contextlib import contextmanager
from functools import cache
from pathlib import Path

from metabonodes.views.page import view_page


@cache
def _folder():
    """One for all pages, since Chromium keeps plotly compiled for an address that it has seen."""
    return tempfile.TemporaryDirectory()


@contextmanager
def open_page(browser, content, width=900, height=560):
    """A View or HTML text in a window the size of KNIME's view pane. Console errors and network requests fail."""
    # One tab serves all tests, as a new one takes longer to load plotly than to draw with it.
    page = browser.contexts[0].pages[0] if browser.contexts else browser.new_page()
    page.set_viewport_size({"width": width, "height": height})
    faults = []
    listeners = {
        "console": lambda message: message.type == "error" and faults.append(message.text),
        "pageerror": lambda error: faults.append(str(error)),
    }
    for event, listener in listeners.items():
        page.on(event, listener)
    page.route(lambda url: url.startswith("http"), lambda route: (faults.append(route.request.url), route.abort()))
    file = Path(_folder().name, "page.html")
    file.write_text(content if isinstance(content, str) else view_page(content, "test"), encoding="utf-8")
    try:
        page.goto(file.as_uri())
        yield page
    finally:
        page.unroute_all()
        for event, listener in listeners.items():
            page.remove_listener(event, listener)
    assert faults == []


def each_panel(page):
    """Bring every panel into sight in turn, and yield its element once it is drawn."""
    for view in page.locator(".view").all():
        view.scroll_into_view_if_needed()
        for tab, section in zip(view.locator("> nav > button").all(), view.locator("> section").all(), strict=True):
            tab.dispatch_event("click")
            if section.locator(".plot").count():
                section.locator(".plot[data-drawn]").wait_for(timeout=60_000)
            yield section
