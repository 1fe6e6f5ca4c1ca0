"""The built book, opened from file:// on a phone-sized screen."""

import re
import subprocess
import sys
from pathlib import Path
from urllib.parse import unquote, urlparse

import pytest
from playwright.sync_api import expect

from ..support import ROOT

SITE = ROOT / "_build" / "html"
PAGES = re.findall(r"(?:root|file): (\S+)", (ROOT / "_toc.yml").read_text())
CHAPTERS = [name for name in PAGES if re.match(r"book/\d", name)]


@pytest.fixture(scope="module")
def site(browser):
    """Builds the book, unless `make book` has done so since the last change."""
    sources = [*ROOT.glob("_*.yml"), *ROOT.glob("cbmlib/*.py"), *ROOT.glob("book/**/*.*")]
    changed = max(path.stat().st_mtime for path in sources if path.suffix != ".pyc")
    index = SITE / "searchindex.js"
    if not index.exists() or index.stat().st_mtime < changed:
        build = [Path(sys.executable).with_name("jupyter-book"), "build", ROOT, "-W", "--keep-going", "--all"]
        subprocess.run(build, check=True)
    return browser


@pytest.fixture
def page(site):
    context = site.new_context(viewport={"width": 390, "height": 800}, offline=True)
    page = context.new_page()
    page.requested, page.problems = set(), []
    page.on("request", lambda request: page.requested.add(request.url))
    page.on("requestfailed", lambda request: page.problems.append(f"{request.url}: {request.failure}"))
    page.on("pageerror", lambda error: page.problems.append(error.message))
    yield page
    context.close()
    assert [url for url in page.requested if not url.startswith(("file:", "data:"))] == []
    assert [
        problem for problem in page.problems if "THEBE_JS_URL" not in problem
    ] == []  # the theme's; harmless


def visit(page, name):
    page.goto((SITE / f"{name}.html").as_uri())
    page.evaluate("async () => { await window.MathJax?.startup?.promise; await document.fonts.ready }")


def file_of(url):
    return Path(unquote(urlparse(url).path))


@pytest.mark.parametrize("name", PAGES)
def test_page(page, name):
    visit(page, name)
    page.evaluate("document.querySelectorAll('article details').forEach(fold => fold.open = true)")
    page.evaluate(
        "document.querySelectorAll('.toggle-hidden').forEach(x => x.classList.remove('toggle-hidden'))"
    )
    assert page.evaluate("document.documentElement.scrollWidth") <= 390
    assert sum(file_of(url).stat().st_size for url in page.requested if url.startswith("file:")) < 6e6

    assert page.locator("article .math:not(:has(mjx-container)), mjx-merror").count() == 0
    prose = page.evaluate("""() => {
        const copy = document.querySelector("article").cloneNode(true);
        copy.querySelectorAll("pre, code, script, mjx-container").forEach(part => part.remove());
        return copy.textContent;
    }""")
    assert not re.findall(r"\$|\\[a-z(\[]|\{(?:glue|cite)|:::", prose)
    assert page.locator("article [data-glue], article [data-key]").count() == 0
    for alt in page.eval_on_selector_all("article img", "images => images.map(image => image.alt)"):
        assert len(alt.split()) > 5

    stretch = "images => images.map(i => i.width ? i.height / i.width * i.naturalWidth / i.naturalHeight : 1)"
    assert all(0.95 < ratio < 1.05 for ratio in page.eval_on_selector_all("article img:visible", stretch))

    for link in set(page.eval_on_selector_all("a[href]", "links => links.map(link => link.href)")):
        if link.startswith("file:"):
            target, anchor = file_of(link), unquote(urlparse(link).fragment)
            assert target.exists() and (not anchor or f'id="{anchor}"' in target.read_text("utf-8")), link


@pytest.mark.parametrize("name", CHAPTERS)
def test_the_slider_changes_the_picture_by_keyboard(page, name):
    visit(page, name)
    figure = page.locator("figure.explore").first
    slider, seen = figure.get_by_role("slider"), set()
    for key in "Home", "ArrowRight", "End":
        slider.press(key)
        seen.add((figure.locator("img:visible").screenshot(), figure.locator("output").inner_text()))
    assert len({picture for picture, _ in seen}) == len({label for _, label in seen}) == 3
    assert page.locator(".jupyter-widgets, script[type*='widget']").count() == 0


def test_a_solution_unfolds(page):
    visit(page, CHAPTERS[0])
    fold = page.locator("details.hide", has_text="Show the solution").first
    expect(fold.locator(".cell_output")).to_be_hidden()
    fold.locator("summary").press("Enter")
    expect(fold.locator(".cell_output")).to_be_visible()


def test_search(page):
    page.goto((SITE / "search.html").as_uri() + "?q=semimartingale")
    expect(page.locator("#search-results a", has_text="The projection").first).to_be_visible()
