"""The report as Chromium lays it out."""

import os
import re
import shutil

import pytest

from tests.report.studies import AWKWARD_NAMES

CHROMIUM = next(
    filter(None, map(shutil.which, ("chromium", "chromium-browser", "google-chrome"))), None
)

LAYOUT_FAULTS = """() => {
  const faults = [];
  for (const plot of document.querySelectorAll("svg")) {
    const frame = plot.getBoundingClientRect();
    const labels = [...plot.querySelectorAll("text")].map(
      text => [text.textContent, text.getBoundingClientRect()]);
    labels.forEach(([text, a], place) => {
      if (a.left < frame.left - 1 || a.right > frame.right + 1 ||
          a.top < frame.top - 1 || a.bottom > frame.bottom + 1) faults.push(`cut off: ${text}`);
      for (const [other, b] of labels.slice(0, place))
        if (Math.min(a.right, b.right) - Math.max(a.left, b.left) > 1 &&
            Math.min(a.bottom, b.bottom) - Math.max(a.top, b.top) > 0.25 * a.height)
          faults.push(`overlap: ${text} | ${other}`);
    });
  }
  for (const box of [document.documentElement, ...document.querySelectorAll(".scroll")])
    if (box.scrollWidth > box.clientWidth + 1)
      faults.push(`too wide: ${box.innerText.slice(0, 60)}`);
  for (const link of document.querySelectorAll("a"))
    if (!document.getElementById(link.hash.slice(1))) faults.push(`dead link: ${link.href}`);
  return faults;
}"""

SKETCH_FAULTS = """() => {
  const faults = [], root = document.documentElement;
  if (root.scrollWidth > root.clientWidth + 1) faults.push("the page is too wide");
  for (const sketch of document.querySelectorAll(".sketch")) {
    if (!sketch.checkVisibility()) continue;
    if (sketch.querySelector(".marks").clientWidth < 100) faults.push("a picture is squeezed");
    const ticks = [...sketch.querySelectorAll(".x span")].map(x => x.getBoundingClientRect());
    if (ticks.some((box, k) => k && box.left < ticks[k - 1].right))
      faults.push(`ticks overlap: ${sketch.innerText}`);
  }
  for (const link of document.querySelectorAll("a"))
    if (!document.getElementById(link.hash.slice(1))) faults.push(`dead link: ${link.href}`);
  return faults;
}"""

pytestmark = pytest.mark.skipif(
    not CHROMIUM and os.environ.get("CI") != "true", reason="needs Chromium"
)


@pytest.fixture(scope="module")
def browser():
    from playwright.sync_api import sync_playwright

    with sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=CHROMIUM)


@pytest.fixture
def visit(browser):
    """Opens an address offline. Any other request, dialog or error fails the test."""
    faults, contexts = [], []

    def opened(address, **settings):
        contexts.append(browser.new_context(offline=True, **settings))
        page, file = contexts[-1].new_page(), address.partition("#")[0]
        page.on("request", lambda x: x.url.startswith(file) or faults.append(x.url))
        # What the content policy blocks shows only on the console.
        for event in ("console", "pageerror", "dialog"):
            page.on(event, lambda fault: faults.append(fault))
        page.goto(address)
        return page

    yield opened
    for context in contexts:
        context.close()
    assert faults == []


@pytest.fixture(scope="module")
def address(network, tmp_path_factory):
    folder = tmp_path_factory.mktemp("page")
    network.save(folder)
    return (folder / "report.html").as_uri()


def shown(page) -> str:
    (name,) = page.locator(".who h2:visible").all_text_contents()
    return name


def test_a_hospital_is_chosen_by_keyboard_or_link_and_prints_on_two_pages(visit, address):
    page = visit(address, viewport={"width": 1366, "height": 900})
    assert shown(page) == "All hospitals"
    for _ in range(2):
        page.keyboard.press("Tab")
    for name in ("H01", "H02"):
        page.keyboard.press("ArrowDown")
        assert (shown(page), page.url) == (name, f"{address}#hospital-{name}")
    pictures = page.locator(".question .sketch:visible").all()
    assert len(pictures) == 3 * 2
    assert all(box["y"] + box["height"] < 900 for box in (x.bounding_box() for x in pictures))
    assert len(re.findall(rb"/Type /Page\b", page.pdf(prefer_css_page_size=True))) == 2
    page.get_by_role("link", name="recorded case mix").click()
    assert (shown(page), page.url) == ("H02", f"{address}#hospital-H02")

    page.goto("about:blank")
    page.goto(f"{address}#hospital-H07")
    assert (shown(page), page.input_value("#choose")) == ("H07", "hospital-H07")
    page.goto(f"{address}#hospital-H99")
    page.get_by_text("no results for the hospital in that link").wait_for()
    assert shown(page) == "All hospitals"


def test_links_choose_a_hospital_without_scripts(visit, address):
    page = visit(f"{address}#hospital-H07", java_script_enabled=False)
    assert shown(page) == "H07"
    assert not page.locator("#choose").is_visible()
    page.get_by_text("Choose a hospital").click()
    page.locator("nav").get_by_text("H03").click()
    assert shown(page) == "H03"
    page.get_by_text("Every hospital", exact=True).click()
    page.locator("#hospitals").get_by_text("H11").first.click()
    assert shown(page) == "H11"
    assert page.locator(".who:visible").bounding_box()["y"] >= 0


def test_awkward_names_stay_text_and_fit_a_phone_and_a_desk(visit, awkward_folder):
    page = visit((awkward_folder / "report.html").as_uri())
    assert shown(page) == "$x^2$ and $\\frac"
    for name in AWKWARD_NAMES:
        page.select_option(
            "#choose", label=name if any(map(str.isalpha, name)) else f"Hospital {name}"
        )
        assert shown(page).endswith(name)
    page.reload()
    assert shown(page) == AWKWARD_NAMES[-1]
    page.select_option("#choose", label="W" * 90)
    page.evaluate("document.querySelectorAll('details').forEach(x => x.open = true)")
    for width in (1280, 360):
        page.set_viewport_size({"width": width, "height": 800})
        assert page.evaluate(SKETCH_FAULTS) == []
