import base64
import os
import shutil
from html.parser import HTMLParser
from xml.etree import ElementTree

import pytest
from plans import KINDS, NAMES, evening, example_plan, named_net

import pp_storage_planning as psp


class Parsed(HTMLParser):
    """The tags of a page, its text, and the addresses that it loads or links to."""

    def __init__(self, html):
        super().__init__()
        self.tags = set()
        self.text = ""
        self.sources = []
        self.feed(html)

    def handle_starttag(self, tag, attrs):
        self.tags.add(tag)
        self.sources += [value for name, value in attrs if name in ("src", "href")]

    def handle_data(self, data):
        self.text += data


def page_of(plan, folder):
    plan.to_html(folder / "plan.html")
    return Parsed((folder / "plan.html").read_text("utf-8"))


def test_the_page_is_whole_in_order_and_names_stay_text(tmp_path):
    plan = example_plan("least_cost")
    page = page_of(plan, tmp_path)
    lead = f"With 1 battery of {1e3 * plan.sites.sn_mva[0]:.1f} kVA"
    places = [
        page.text.index(each)
        for each in (
            "Cheaper measures",
            lead,
            "Evidence",
            "Business case",
            "Assumptions",
            plan.notes[0],
        )
    ]
    assert places == sorted(places)
    assert all(name in page.text for name in NAMES)
    assert not page.tags & {"script", "link"}
    assert len(page.sources) == 8
    pictures = [
        ElementTree.fromstring(base64.b64decode(each.split(";base64,")[1])) for each in page.sources
    ]
    assert NAMES[0] in "".join(pictures[0].itertext())
    assert not any(each.tag.endswith("script") for picture in pictures for each in picture.iter())


@pytest.mark.slow
@pytest.mark.parametrize("kind", KINDS)
def test_the_notebook_view_leads_with_the_verdict(kind):
    view = Parsed(example_plan(kind)._repr_html_())
    assert ("Do not rely on this plan" in view.text) != example_plan(kind).validation.ok
    assert ("all limits hold" in view.text) == example_plan(kind).validation.ok
    assert "script" not in view.tags


@pytest.mark.slow
@pytest.mark.parametrize("kind", KINDS)
def test_every_kind_of_plan_has_a_page(kind, tmp_path):
    page = page_of(example_plan(kind), tmp_path)
    assert len(page.sources) >= 2
    assert all(note in page.text for note in example_plan(kind).notes)


@pytest.fixture(scope="module")
def browser():
    from playwright.sync_api import sync_playwright

    path = shutil.which("chromium") or shutil.which("chromium-browser")
    if path is None and not os.environ.get("CI"):
        pytest.skip("needs chromium on the PATH")
    with sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=path)


@pytest.mark.slow
@pytest.mark.parametrize("name", [*NAMES, '"><img src=x onerror=alert(1)>', "W" * 300])
def test_in_chromium_the_page_shows_offline_and_fits_on_paper(name, browser, tmp_path):
    path = tmp_path / "plan.html"
    psp.plan(named_net([name] * 3), evening()).to_html(path)
    page = browser.new_page(offline=True, viewport={"width": 670, "height": 1000})  # as wide as A4
    events = []
    for event in ("dialog", "pageerror", "console"):
        page.on(event, lambda each: events.append(each))
    page.on(
        "request",
        lambda request: request.url.startswith(("file:", "data:")) or events.append(request),
    )
    page.goto(path.as_uri())
    page.emulate_media(media="print")
    assert not events
    headings = ["Cheaper measures", "The plan", "Evidence", "Business case", "Assumptions"]
    assert page.locator("h2").all_inner_texts() == headings
    assert page.locator("td").all_inner_texts().count(name) == 2
    assert page.evaluate("[...document.images].map(image => image.naturalWidth > 0)") == [True] * 8
    assert page.evaluate("document.documentElement.scrollWidth <= innerWidth")
    assert page.pdf(format="A4").startswith(b"%PDF")
