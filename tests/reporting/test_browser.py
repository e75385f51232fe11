"""The page in Chromium: wide, narrow and printed, with a column whose name is markup."""

import shutil

import pytest

import jaxtremes as jx

pytestmark = pytest.mark.slow

NAME = "<script>document.title='x'</script><img src=//gauge.invalid/x> $a_{$ & {{ 7 * 7 }}"
# So many periods make tables that are too wide unless they are divided.
OPTIONS = {"periods": [2, 5, 10, 20, 50, 100, 200, 500, 1000], "project": "<b>Weir</b>"}


@pytest.fixture(scope="module")
def page(river, tmp_path_factory):
    if (chromium := shutil.which("chromium")) is None:
        pytest.skip("chromium is not on the path")
    from playwright.sync_api import sync_playwright

    table = river.dropna().rename(columns={"flow": NAME})
    path = tmp_path_factory.mktemp("report") / "page.html"
    jx.report(jx.fit_tail(table, NAME), path, data=table, units="$\\frac{<b>", **OPTIONS)
    with sync_playwright() as driver:
        browser = driver.chromium.launch(executable_path=chromium, args=["--disable-quic"])
        opened = browser.new_context(offline=True).new_page()
        opened.requested = []
        opened.on("request", lambda request: opened.requested.append(request.url))
        opened.goto(path.as_uri())
        yield opened
        browser.close()


def test_it_needs_no_other_file_and_its_pictures_load(page):
    assert len([url for url in page.requested if not url.startswith("data:")]) == 1
    widths = page.eval_on_selector_all("img", "all => all.map(each => each.naturalWidth)")
    assert len(widths) >= 6
    assert min(widths) > 500


def test_a_name_stays_text(page):
    assert page.title() == page.inner_text("h1") == f"Return levels of {NAME}"
    assert page.locator("script, b, img:not(figure img)").count() == 0


@pytest.mark.parametrize("width", [360, 1400])
def test_nothing_runs_off_the_side(page, width):
    page.set_viewport_size({"width": width, "height": 800})
    assert page.evaluate("document.documentElement.scrollWidth") <= width
    assert page.locator("#design-values table").bounding_box()["y"] < 800


def test_no_table_is_clipped_at_a_thousand_pixels(page):
    page.set_viewport_size({"width": 1000, "height": 800})
    hidden = "all => all.map(each => each.scrollWidth - each.clientWidth)"
    assert set(page.eval_on_selector_all(".scroll", hidden)) == {0}


def test_on_paper_every_table_fits(page):
    page.emulate_media(media="print")
    page.set_viewport_size({"width": 658, "height": 900})  # A4, less its margins
    assert page.evaluate("document.documentElement.scrollWidth") <= 658
    assert not page.is_visible("nav")
    assert page.pdf().startswith(b"%PDF")
