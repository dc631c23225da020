"""The UI, in a real browser, on a workspace of runs and a search on SBHAR."""

import re
import shutil
import stat
from contextlib import contextmanager
from http.client import HTTPConnection
from pathlib import Path
from urllib.parse import urlsplit

import pandas as pd
import psutil
import pytest
from playwright.sync_api import expect, sync_playwright

import har
from har import report, sweep, train, ui
from tests.support import QUICK, needs, result, start, unused_port, wait_until

SEARCH = """
space: {model.max_depth: {choices: [2, 8, 1]}}
sampler: grid
stages: [{name: all, share: 1.0}]
finalists: {count: 0}
inner_folds: 3
workers: 1
objective: val/timeline_macro_f1
"""
COLUMNS = ["test_score", "score", "model", "dataset", "split", "warnings", "changed"]


@contextmanager
def ui_on(port, flags=("--no-browser",)):
    command = start("har.ui", *flags, "--port", port)
    try:
        link = next(line for line in command.stdout if "http://" in line).split()[-1]
        servers = psutil.Process(command.pid).children(recursive=True)
        yield link
    finally:
        command.terminate()
        command.communicate()
    assert command.returncode == 0
    assert psutil.wait_procs(servers, timeout=20)[1] == []


def status(port, method, path, **headers):
    connection = HTTPConnection("127.0.0.1", port)
    connection.request(method, path, headers=headers)
    with connection.getresponse() as response:
        return response.status


def test_only_the_link_leads_in_and_no_other_user_can_see_it(home, tmp_path, monkeypatch):
    chromium = shutil.which("chromium") or shutil.which("chromium-browser")
    needs(chromium, "chromium on the path")
    assert train.main([*QUICK, "tracking.name=secret"]) == 0
    opener, opened = tmp_path / "browser", tmp_path / "opened"
    opener.write_text(f'#!/bin/sh\necho "$@" > {opened}.part && mv {opened}.part {opened}\n')
    opener.chmod(0o755)
    monkeypatch.setenv("BROWSER", str(opener))
    monkeypatch.setenv("HOME", str(tmp_path))
    with (
        ui_on(port := unused_port(), flags=()) as link,
        ui_on(unused_port()) as other_link,
        sync_playwright() as playwright,
    ):
        wait_until(opened.exists)
        token, address = re.search(r"\?token=(\w+)", link)[1], opened.read_text().strip()
        redirect = Path(urlsplit(address).path)
        assert (redirect.parent, stat.S_IMODE(redirect.stat().st_mode)) == (tmp_path, 0o600)
        ours = psutil.Process().children(recursive=True)
        commands = [word for own in ours for word in own.as_dict(["cmdline"])["cmdline"] or ()]
        assert token not in " ".join([address, *commands])
        every_route_needs_the_token(port, token)

        only_loopback = "--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE 127.0.0.1"
        browser = playwright.chromium.launch(executable_path=chromium, args=[only_loopback])
        page = browser.new_page(viewport={"width": 2200, "height": 1000})
        expect.set_options(timeout=90_000)
        page.goto(f"http://127.0.0.1:{port}")
        expect(page.get_by_text("link that python -m har.ui printed")).to_be_visible()
        for way_in in (address, other_link, link.replace(f"?token={token}", "")):
            page.goto(way_in, wait_until="commit")
            expect(page.get_by_role("link", name="secret").first).to_be_visible()
            assert "token" not in page.url
    assert not redirect.exists()


def every_route_needs_the_token(port, token):
    experiment = "/ajax-api/2.0/mlflow/experiments/get?experiment_id=0"
    for method, path in [
        ("GET", "/"),
        ("GET", "/?token=wrong"),
        ("GET", "/?token=%C3%A9"),
        ("GET", experiment),
        ("GET", "/get-artifact?run_uuid=0&path=result.json"),
        ("GET", "/api/2.0/mlflow-artifacts/artifacts/result.json"),
        ("POST", "/api/2.0/mlflow/runs/delete"),
        ("POST", "/graphql"),
        ("POST", "/v1/traces"),
    ]:
        assert status(port, method, path) == 403
    cookie = f"har-token-{port}={token}"
    assert status(port, "GET", experiment, Authorization=f"Bearer {token}") == 200
    assert status(port, "GET", experiment, Cookie=cookie) == 200
    assert status(port, "GET", experiment, Cookie=cookie, Origin="http://127.0.0.1:1") == 403
    assert status(port, "GET", "/ajax-api/3.0/mlflow/assistant/config", Cookie=cookie) == 404


def test_without_hars_app_nothing_is_served(home, capsys, monkeypatch):
    monkeypatch.setattr("har.tracking.server.entry_points", lambda **_: [])
    monkeypatch.setattr("har.tracking.server.subprocess", None)
    assert ui.main(["--no-browser"]) == 1
    assert "pip install" in capsys.readouterr().err


@pytest.mark.whole_runs
def test_a_user_can_rank_compare_and_register(home, real_sbhar):
    """One test, since the workspace, the server and the browser take most of its time."""
    chromium = shutil.which("chromium") or shutil.which("chromium-browser")
    needs(chromium, "chromium on the path")
    (home / "depths.yaml").write_text(SEARCH)
    data = [f"dataset.path={real_sbhar}", "trainer.threads=1", "split=subjects"]
    data += ["split.train=[1,3,5,6,7,8]", "split.test=[2,4]"]
    forest = [*data, "model=forest", "model.trees=5"]
    network = [*data, "model=bonetto_conv1d", "trainer.max_epochs=2"]
    assert train.main([*network, "tracking.name=network"]) == 0
    assert train.main([*forest, "repeats=2", "tracking.name=seeds"]) == 0
    assert sweep.main([*forest, "sweep=depths.yaml", "sweep.name=depths"]) == 0
    assert report.main(["depths"]) == 0

    port, requests = unused_port(), []
    with sync_playwright() as playwright:
        only_loopback = "--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE 127.0.0.1"
        browser = playwright.chromium.launch(executable_path=chromium, args=[only_loopback])
        page = browser.new_page(viewport={"width": 2200, "height": 1000})
        page.on("request", lambda request: requests.append(request.url))
        page.set_default_timeout(90_000)
        expect.set_options(timeout=90_000)
        with ui_on(port) as link:
            the_columns_stay(page, link)
            a_search_shows_its_winner_and_what_each_trial_changed(page, link)
            every_trial_is_in_the_parallel_coordinates(page)
            sorting_puts_whole_tested_runs_first(page, link)
            curves_come_first_and_tables_and_pictures_open(page, link)
            an_ordinary_runs_model_can_be_registered(page, link)
            page.goto("about:blank")
        with ui_on(port) as link:
            page.goto(link)
            expect_columns(page)
        the_reports_trials_can_be_sorted(page, home)
    assert [url for url in requests if re.match(r"https?://(?!127\.0\.0\.1)", url)] == []


def expect_columns(page):
    expect(page.get_by_role("columnheader", name="test_score").first).to_be_visible()
    headers = page.locator(".ag-header-cell[col-id*='`']:not([col-id^='attributes'])").all()
    by_place = sorted(headers, key=lambda header: header.bounding_box()["x"])
    assert [header.inner_text().strip() for header in by_place][: len(COLUMNS)] == COLUMNS


def row_of(page, name):
    """Its name and its other cells lie in two elements."""
    starts = re.compile(f"^{re.escape(name)}")
    named = page.get_by_role("row").filter(has=page.get_by_role("link", name=starts))
    return page.locator(f".ag-row[row-index='{named.first.get_attribute('row-index')}']")


def cell(page, name, column):
    return row_of(page, name).locator(f"[col-id$='`{column}`']")


def the_columns_stay(page, link):
    page.goto(link)
    expect_columns(page)
    page.get_by_role("link", name="network").first.click()
    expect(page.get_by_text("python -m har.train --config-path").first).to_be_visible()
    page.go_back()
    expect_columns(page)
    page.reload()
    expect_columns(page)
    for column, text in {
        "model": "bonetto_conv1d",
        "dataset": "sbhar",
        "split": "subjects",
    }.items():
        expect(cell(page, "network", column)).to_have_text(text)


def a_search_shows_its_winner_and_what_each_trial_changed(page, link):
    assert result("searches/depths")["winner"]["settings"] == {"model.max_depth": 8}
    expect(cell(page, "search depths", "model.max_depth")).to_have_text("8")
    row_of(page, "search depths").locator("[col-id*='Run Name'] button").first.click()
    expect(cell(page, "trial 2 ", "changed")).to_have_text("model.max_depth=1")
    expect(cell(page, "trial 2 ", "model.max_depth")).to_have_text("1")
    expect(cell(page, "trial 2 ", "pruned")).to_have_text("true")


def every_trial_is_in_the_parallel_coordinates(page):
    for number in range(3):
        row_of(page, f"trial {number} ").get_by_role("checkbox").first.check()
    page.get_by_role("button", name="Compare", exact=True).click()
    expect(page.get_by_text("Comparing 3 Runs").first).to_be_visible()
    drawn = page.wait_for_function(
        "document.querySelector('.js-plotly-plot')?.data?.[0].dimensions"
        ".find(axis => axis.label === 'score')?.values"
    ).json_value()
    trials = pd.read_csv("searches/depths/trials.csv")
    assert (len(drawn), drawn.count(0), trials.value.isna().sum()) == (3, 1, 1)  # one was stopped
    assert abs(max(drawn) - trials.value[trials.state == "COMPLETE"].max()) < 1e-4


def sorting_puts_whole_tested_runs_first(page, link):
    page.goto(link)
    page.get_by_role("columnheader", name="test_score").first.click()
    expect(page.get_by_role("link", name="seed 0 of")).to_be_visible()  # no longer nested
    scores = page.locator(".ag-center-cols-container .ag-row [col-id='metrics.`test_score`']")
    expect(scores).to_have_count(9)
    tested = {"network": "runs/001*", "seeds": "runs/002*", "search depths": "searches/depths"}
    headline = {
        name: result(next(Path().glob(place)))["metrics"]["test/timeline_macro_f1"]
        for name, place in tested.items()
    }
    top = page.locator(".ag-row[row-index='0'] [col-id*='Run Name']")
    expect(top).to_contain_text(max(headline, key=headline.get).removeprefix("search "))
    below = page.locator(".ag-row[row-index='4'] [col-id='metrics.`test_score`']")
    expect(below).to_have_text("-")  # from here on, trials and single seeds


def curves_come_first_and_tables_and_pictures_open(page, link):
    page.get_by_role("link", name="network").first.click()
    page.get_by_role("tab", name="Model metrics").click()
    first = page.get_by_test_id("experiment-view-compare-runs-card").first
    expect(first).to_contain_text("train_loss")
    page.get_by_role("tab", name="Artifacts").click()
    page.get_by_text("confusion.png", exact=True).first.click()
    expect(page.get_by_alt_text("confusion.png")).not_to_have_js_property("naturalWidth", 0)
    page.get_by_text("tables", exact=True).first.click()
    page.get_by_text("per_class.json", exact=True).first.click()
    expect(page.get_by_role("columnheader", name="timeline_f1")).to_be_visible()


def an_ordinary_runs_model_can_be_registered(page, link):
    page.goto(link)
    with page.context.expect_page() as opened:
        page.get_by_role("link", name="bonetto_conv1d").first.click()
    page = opened.value
    page.get_by_role("button", name="Register model").click()
    page.get_by_role("dialog").get_by_role("combobox").click()
    page.get_by_text("Create New Model", exact=True).click()
    page.get_by_placeholder("Input a model name").fill("waist")
    with page.expect_response("**/model-versions/create"):
        page.get_by_role("dialog").get_by_role("button", name="Register").click()
    assert har.load("models:/waist/1").classes == result("runs/001-bonetto_conv1d-sbhar")["classes"]


def the_reports_trials_can_be_sorted(page, home):
    page.goto((home / "report.html").as_uri())
    for depths in (["8", "2", "1"], ["1", "2", "8"]):
        page.get_by_role("button", name="model.max_depth").click()
        expect(page.locator(".sortable td:last-child")).to_have_text(depths)
