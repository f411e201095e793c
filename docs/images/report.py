"""Redraw the README's picture: `secagg demo --out DIR && python docs/images/report.py DIR`."""

import shutil
import sys
from pathlib import Path

from playwright.sync_api import sync_playwright

HOSPITAL = "H01"
WIDTH = 1280

with sync_playwright() as playwright:
    browser = playwright.chromium.launch(executable_path=shutil.which("chromium"))
    page = browser.new_page(viewport={"width": WIDTH, "height": 1000})
    page.goto((Path(sys.argv[1]) / "report.html").resolve().as_uri())
    page.select_option("#choose", label=HOSPITAL)
    bottom = page.evaluate("document.querySelector('.question').getBoundingClientRect().bottom")
    screen = {"x": 0, "y": 0, "width": WIDTH, "height": bottom + 8}
    page.screenshot(path=Path(__file__).with_suffix(".png"), clip=screen)
