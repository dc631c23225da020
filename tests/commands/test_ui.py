"""The UI, in a real browser."""

import re
import shutil

import psutil
from playwright.sync_api import expect, sync_playwright

from har import train
from tests.support import TINY, needs, start, unused_port

NAMES = ("001-hatrnet-demo", "002-hatrnet-demo")


def test_the_link_lands_on_runs_that_can_be_compared_and_whose_pictures_open(home):
    chromium = shutil.which("chromium") or shutil.which("chromium-browser")
    needs(chromium, "chromium on the path")
    assert train.main(TINY) == train.main([*TINY, "loss=focal"]) == 0
    ui = start("har.ui", "--no-browser", "--port", unused_port())
    try:
        link = next(line for line in ui.stdout if "http://" in line).split()[-1]
        servers = psutil.Process(ui.pid).children(recursive=True)
        with sync_playwright() as playwright:
            only_loopback = "--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE 127.0.0.1"
            browser = playwright.chromium.launch(executable_path=chromium, args=[only_loopback])
            page = browser.new_page(viewport={"width": 1800, "height": 900})
            requests = []
            page.on("request", lambda request: requests.append(request.url))
            compare_and_open_pictures(page, link)
        assert [url for url in requests if re.match(r"https?://(?!127\.0\.0\.1)", url)] == []
    finally:
        ui.terminate()
        ui.communicate()
    assert ui.returncode == 0
    assert psutil.wait_procs(servers, timeout=20)[1] == []


def compare_and_open_pictures(page, link):
    page.set_default_timeout(90_000)
    expect.set_options(timeout=90_000)
    page.goto(link)
    expect(page.get_by_role("columnheader", name="test/accuracy").first).to_be_visible()
    for name in NAMES:
        page.get_by_role("row").filter(has_text=name).get_by_role("checkbox").first.check()
    page.get_by_role("button", name="Compare", exact=True).click()
    expect(page.get_by_text("Comparing 2 Runs").first).to_be_visible()

    page.goto(link)
    page.get_by_role("link", name=NAMES[0]).first.click()
    page.get_by_role("tab", name="Artifacts").click()
    for picture in ("confusion.png", "timeline.png", "curves.png"):
        page.get_by_text(picture, exact=True).first.click()
        expect(page.get_by_alt_text(picture)).not_to_have_js_property("naturalWidth", 0)
