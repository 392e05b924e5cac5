"""Works a report's viewer in Chromium, with real mouse and key events."""

import json
import shutil
from contextlib import contextmanager

from playwright.sync_api import sync_playwright

CHROMIUM = shutil.which("chromium") or shutil.which("chromium-browser")
DRAWN = "#viewer-traces[data-view][aria-busy=false]"


class Viewer:
    def __init__(self, page):
        self.page, self.errors = page, []
        page.on("pageerror", lambda error: self.errors.append(str(error)))

    def settled(self):
        """The view, once the leads are drawn."""
        return [float(each) for each in self.page.wait_for_selector(DRAWN).get_attribute("data-view").split()]

    def ready(self):
        self.settled()
        self.page.locator("#viewer-editor").scroll_into_view_if_needed()

    def text(self, name):
        return self.page.locator(f"#viewer-{name}").text_content()

    def place_of(self, time_s, view=(0, 6)):
        box = self.page.locator("#viewer-editor").bounding_box()
        return box["x"] + 70 + (box["width"] - 80) * (time_s - view[0]) / (view[1] - view[0]), box["y"] + 100

    def drag(self, from_s, to_s, held=None):
        self.page.mouse.move(*self.place_of(from_s))
        if held:
            self.page.keyboard.down(held)
        self.page.mouse.down()
        self.page.mouse.move(*self.place_of(to_s), steps=3)
        self.page.mouse.up()
        if held:
            self.page.keyboard.up(held)

    def press(self, *keys):
        for key in keys:
            self.page.keyboard.press(key)

    def rates(self):
        """The fetal rates in the plot at the top."""
        return self.page.evaluate("document.getElementById('viewer-rates').data[0].y.filter(each => each)")

    def saved(self, folder, button="save"):
        with self.page.expect_download() as download:
            self.page.click(f"#viewer-{button}")
        download.value.save_as(file := folder / download.value.suggested_filename)
        return file, json.loads(file.read_text("utf-8"))


@contextmanager
def opened(report):
    with sync_playwright() as playwright:
        browser = playwright.chromium.launch(executable_path=CHROMIUM)
        viewer = Viewer(browser.new_page(viewport={"width": 1200, "height": 1100}, offline=True))
        viewer.page.goto(report.as_uri())
        viewer.ready()
        yield viewer
        assert not viewer.errors
