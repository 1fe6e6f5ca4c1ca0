"""The built book, opened from file:// on a phone-sized screen."""

import functools
import io
import json
import re
import shutil
import subprocess
import sys
import threading
import tomllib
from http.server import SimpleHTTPRequestHandler, ThreadingHTTPServer
from pathlib import Path
from urllib.parse import unquote, urlparse

import numpy as np
import pytest
import yaml
from bs4 import BeautifulSoup, SoupStrainer
from PIL import Image
from playwright.sync_api import expect

from ..support import ROOT

SITE = ROOT / "_build" / "html"
PAGES = re.findall(r"(?:root|file): (\S+)", (ROOT / "_toc.yml").read_text())
SOURCES = {name: next(ROOT.glob(f"{name}.*")) for name in PAGES}
CHAPTERS = [name for name in PAGES if SOURCES[name].suffix == ".ipynb" and "/reference/" not in name]
MOVED = yaml.safe_load((ROOT / "_config.yml").read_text())["sphinx"]["config"]["moved_pages"]

# Whatever hides part of its content sideways, or sticks out of the screen.
CUT_OFF = """() => [...document.querySelectorAll("article *")].filter(part => {
    if (!part.checkVisibility() || part.closest("mjx-container *, svg, button")) return false;
    const hides = getComputedStyle(part).overflowX != "visible" && part.scrollWidth > part.clientWidth + 1;
    return hides || part.getBoundingClientRect().right > innerWidth + 1;
}).map(part => `${part.localName}: ${part.textContent.trim().slice(0, 80)}`)"""


@functools.cache
def chapters_with(text):
    return [name for name in CHAPTERS if text in SOURCES[name].read_text("utf-8")]


@pytest.fixture(scope="module")
def site(browser):
    """Builds the book, unless `make book` has done so since the last change."""
    sources = [*ROOT.glob("_*.yml"), *ROOT.glob("cbmlib/**/*.*"), *ROOT.glob("book/**/*.*")]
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
    page.on("console", lambda message: message.type == "error" and page.problems.append(message.text))
    yield page
    context.close()
    assert [url for url in page.requested if not url.startswith(("file:", "data:"))] == []
    assert page.problems == []


def visit(page, name):
    page.goto((SITE / f"{name}.html").as_uri())
    page.evaluate("async () => { await window.MathJax?.startup?.promise; await document.fonts.ready }")


def settle(page):
    """Waits for the frames in which the page reacts to a new width."""
    page.evaluate("async () => { for (let n = 0; n < 4; n++) await new Promise(requestAnimationFrame) }")


def file_of(url):
    return Path(unquote(urlparse(url).path))


def assert_that_each_figures_code_unfolds(page):
    for cell in page.locator(".cell.tag_hide-input:has(figure)").all():
        assert cell.locator("figure").first.is_visible() and not cell.locator(".cell_input").is_visible()
        prompt = cell.locator("summary").first
        assert prompt.inner_text().strip() == "Show the code"
        prompt.press("Enter")
        assert cell.locator(".cell_input").is_visible()


def assert_that_the_slider_changes_the_picture_by_keyboard(page):
    figure = page.locator("figure.explore").first
    slider, seen = figure.get_by_role("slider"), set()
    for key in "Home", "ArrowRight", "End":
        slider.press(key)
        seen.add((figure.locator("img:visible").get_attribute("src"), figure.locator("output").inner_text()))
    assert len({picture for picture, _ in seen}) == len({label for _, label in seen}) == 3
    assert page.locator(".jupyter-widgets, script[type*='widget']").count() == 0


@pytest.mark.parametrize("name", PAGES)
def test_page(page, name):
    """One visit serves every check, since typesetting a page takes longer than they do."""
    visit(page, name)
    if name in chapters_with("explore("):
        assert_that_the_slider_changes_the_picture_by_keyboard(page)
    assert_that_each_figures_code_unfolds(page)
    page.evaluate("document.querySelectorAll('article details').forEach(fold => fold.open = true)")
    page.evaluate(
        "document.querySelectorAll('.toggle-hidden').forEach(x => x.classList.remove('toggle-hidden'))"
    )
    settle(page)
    assert page.evaluate("document.documentElement.scrollWidth") <= 390
    assert page.evaluate(CUT_OFF) == []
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

    assert page.locator(".explorable .panel").count() == page.locator(".explorable").count()
    icons = "titles => titles.map(title => getComputedStyle(title, '::after').content)"
    assert set(page.eval_on_selector_all(".aside > .admonition-title", icons)) <= {"none"}

    offers = page.locator(".run-offer a, .btn-download-source-button, .btn-download-notebook-button")
    assert offers.count() == (2 if name in CHAPTERS else 0)

    for link in set(page.eval_on_selector_all("a[href]", "links => links.map(link => link.href)")):
        if link.startswith("file:"):
            target, anchor = file_of(link), unquote(urlparse(link).fragment)
            assert target.exists() and (not anchor or f'id="{anchor}"' in target.read_text("utf-8")), link

    # On a laptop, a cell's code must fit without the wrapping that saves it on a phone.
    page.set_viewport_size({"width": 1280, "height": 800})
    page.add_style_tag(
        content=".cell_input pre { white-space: pre !important } * { transition: none !important }"
    )
    settle(page)
    assert page.evaluate(CUT_OFF) == []


def test_next_leads_through_the_ten_chapters_before_the_field_guide(site):
    def parsed(path, tag):
        return BeautifulSoup(path.read_text("utf-8"), "html.parser", parse_only=SoupStrainer(tag))

    path = SITE / "book" / "intro.html"
    for number in range(1, 11):
        path = path.parent / parsed(path, "a").select_one(".right-next")["href"]
        assert path.name.startswith(f"{number:02}-")
    assert parsed(path, "article").h1.text.startswith("10. The paper")


@pytest.mark.parametrize("old", MOVED)
def test_an_old_address_leads_to_a_page_of_the_book(page, old):
    page.goto((SITE / f"{old}.html").as_uri(), wait_until="commit")
    pages = [SITE / f"{name}.html" for name in PAGES]
    page.wait_for_url(lambda url: file_of(url) in pages, wait_until="commit")


@pytest.mark.parametrize(
    "anchor, home",
    [
        ("the-likelihood", "09-estimation"),
        ("how-many-units-does-it-take", "09-estimation"),
        ("logs-as-they-really-are", "field-guide/real-logs"),
        ("what-would-a-policy-have-cost", "field-guide/replay"),
    ],
)
def test_a_section_of_the_chapter_that_was_split_is_found(page, anchor, home):
    page.goto((SITE / "book/09-records.html").as_uri() + f"#{anchor}", wait_until="commit")
    page.wait_for_url((SITE / f"book/{home}.html").as_uri() + f"#{anchor}")
    expect(page.locator(":target")).to_have_count(1)


def test_a_solution_unfolds(page):
    visit(page, chapters_with("hide-cell")[0])
    fold = page.locator("details.hide", has_text="Show the solution").first
    expect(fold.locator(".cell_output")).to_be_hidden()
    fold.locator("summary").press("Enter")
    expect(fold.locator(".cell_output")).to_be_visible()


def test_in_dark_mode_a_figure_has_the_pages_ground(page):
    page.emulate_media(color_scheme="dark")
    visit(page, chapters_with("plt.show()")[0])
    shot = page.locator(".cell_output img:visible").first.screenshot()
    grey = np.asarray(Image.open(io.BytesIO(shot)).convert("L"))
    assert np.median(grey) < 60 and grey.max() > 180


def test_from_a_file_the_run_link_says_what_to_do(page):
    visit(page, CHAPTERS[0])
    expect(page.get_by_text("http.server")).to_be_hidden()
    page.get_by_role("link", name="Run in your browser").first.click()
    expect(page.locator(".needs-server")).to_be_visible()
    assert len(page.context.pages) == 1


@pytest.fixture
def served(site):
    """The site's address on this machine, below a folder as on GitHub Pages."""
    handler = functools.partial(SimpleHTTPRequestHandler, directory=SITE.parent)
    with ThreadingHTTPServer(("127.0.0.1", 0), handler) as server:
        threading.Thread(target=server.serve_forever, daemon=True).start()
        yield f"http://127.0.0.1:{server.server_port}/{SITE.name}"
        server.shutdown()


def test_the_run_link_opens_the_notebook_and_only_then_asks_for_pyodide(site, served):
    context, outside = site.new_context(), []
    context.set_default_timeout(90_000)
    elsewhere = re.compile(r"^https?://(?!127\.0\.0\.1)")
    context.route(elsewhere, lambda route: (outside.append(route.request.url), route.abort()))
    page, name = context.new_page(), CHAPTERS[1]
    page.goto(f"{served}/{name}.html")
    assert outside == []
    with context.expect_event("requestfailed", lambda request: elsewhere.match(request.url)):
        page.get_by_role("link", name="Run in your browser").first.click()
    title = context.pages[-1].locator(".jp-Notebook h1").first.inner_text()
    assert title.rstrip("¶") in page.locator("article h1").inner_text()
    assert set(outside) == {"https://cdn.jsdelivr.net/pyodide/v0.27.7/full/pyodide.js"}
    context.close()


def test_the_lab_has_every_chapter_and_wheels_that_solve_the_example(site, tmp_path):
    for name in CHAPTERS:
        copy = SITE / "lite" / "files" / SOURCES[name].relative_to(ROOT / "book")
        assert copy.read_bytes() == SOURCES[name].read_bytes()
    settings = json.loads((SITE / "lite" / "jupyter-lite.json").read_text())["jupyter-config-data"]
    (kernel,) = settings["litePluginSettings"].values()
    packages = kernel["loadPyodideOptions"]["packages"]
    script_folder = SITE / "lite/extensions/@jupyterlite/pyodide-kernel-extension/static"
    for wheel in (package for package in packages if package.endswith(".whl")):
        shutil.unpack_archive(script_folder / wheel, tmp_path, "zip")
    needed = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]["dependencies"]
    assert {re.split("[<>=]", need)[0] for need in needed} <= {Path(p).name.split("-")[0] for p in packages}
    use = (
        "import os, cbmlib, cbmlib.explorables, ipywidgets, openpyxl\n"
        "assert all(m.__file__.startswith(os.getcwd()) for m in (cbmlib, ipywidgets, openpyxl))\n"
        "cbmlib.explorables.follow_the_belief(cbmlib.solve(cbmlib.paper_example()).policy)"
    )
    subprocess.run([sys.executable, "-c", use], cwd=tmp_path, check=True, stdout=subprocess.DEVNULL)


def test_an_api_entry_links_to_its_source(page):
    visit(page, "book/reference/api")
    page.locator("[id='cbmlib.solve']").get_by_role("link", name="source").click()
    expect(page.locator(":target")).to_contain_text("def solve(")


def test_lower_headings_are_smaller_and_no_heavier(page):
    visit(page, "book/07-policy")
    type_of = "h => [getComputedStyle(h).fontSize, getComputedStyle(h).fontWeight].map(parseFloat)"
    sizes, weights = np.transpose([page.locator(f"article h{n}").first.evaluate(type_of) for n in (1, 2, 3)])
    assert (np.diff(sizes) < 0).all() and (np.diff(weights) <= 0).all()


def test_search(page):
    page.goto((SITE / "search.html").as_uri() + "?q=semimartingale")
    expect(page.locator("#search-results a", has_text="The projection").first).to_be_visible()
