import shlex
import shutil
from dataclasses import replace

import pandas as pd
import pytest

import har
from har import report, sweep, train
from har.config.compose import load_config, save_config
from har.datasets import demo
from har.reporting.page import TextTable
from har.reporting.report import comparison_page
from har.reporting.report.comparison_page import as_latex
from har.reporting.report.entries import find_entries
from har.runs.record import Record
from tests.support import BOUT_SCORES, mlflow_runs, needs, result

FOREST = ["dataset=demo", "model=forest", "model.trees=5", "trainer.max_epochs=1"]
FIVE = ["split=subjects", "split.test=[1,2,3,4,5,6]", "trainer.threads=1"]
NASTY = {"a": "<script>alert(1)</script>", "b": "=1+1"}


@pytest.fixture(scope="module")
def trained(new_home, tmp_path_factory):
    home, simulated = new_home(tmp_path_factory.mktemp("home")), demo.simulate()
    renamed = replace(simulated, classes=(*NASTY.values(), *simulated.classes[2:]))
    runs = {
        "good": FIVE,
        "twin": FIVE,
        "stump": [*FIVE, "model.max_depth=1", "model.trees=1", "framing.length_s=2"],
        "two": [],
        "others": ["split=subjects", "split.test=[7,8]"],
        "acc": [*FIVE, "dataset.without=gyro"],
        "seeds": [*FIVE, "repeats=2", "model.max_depth=3"],
    }
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("HAR_HOME", str(home))
        patch.setattr(demo, "simulate", lambda: renamed)
        for name, overrides in runs.items():
            assert train.main([*FOREST, *overrides, f"run_dir={home / name}"]) == 0
    return home


def test_a_run_has_intervals_and_stress_scores_here_and_in_mlflow(trained):
    good = result(trained / "good")
    tested = {name: value for name, value in good["metrics"].items() if name.startswith("test/")}
    assert good["intervals"].keys() == tested.keys() - {f"test/{name}" for name in BOUT_SCORES}
    assert all(low <= tested[name] <= high for name, (low, high) in good["intervals"].items())
    assert tested["test/turned_macro_f1"] < tested["test/macro_f1"] - 0.1
    assert tested["test/spliced_accuracy"] == pytest.approx(
        tested["test/unspliced_accuracy"], abs=0.1
    )
    logged = next(iter(mlflow_runs(trained).values())).data.metrics
    assert logged["test/macro_f1_low"] == good["intervals"]["test/macro_f1"][0]
    assert result(trained / "two")["intervals"] == {}


def test_the_report_ranks_and_keeps_labels_as_text_in_a_browser(trained, tmp_path, monkeypatch):
    monkeypatch.chdir(trained)
    page = tmp_path / "out.html"
    assert report.main(["stump", "good", "twin", "-o", str(page)]) == 0
    ranking = pd.read_csv(tmp_path / "out_tables/ranking.csv")
    assert list(ranking["against #1"][1:]) == ["no detectable difference", "#1 is better"]
    assert shlex.split(ranking.command[2]) == [
        "python",
        "-m",
        "har.train",
        "--config-path",
        "stump",
    ]
    assert list(pd.read_csv(tmp_path / "out_tables/classes.csv")["class"][:2]) == [
        NASTY["a"],
        "'=1+1",
    ]
    assert r"\textless{}script" in (tmp_path / "out_tables/classes.tex").read_text()

    needs(chromium := shutil.which("chromium"), "chromium")
    from playwright.sync_api import sync_playwright

    with sync_playwright() as driver:
        browser = driver.chromium.launch(
            executable_path=chromium, args=["--disable-background-networking"]
        )
        tab, asked = browser.new_page(), []
        tab.on("request", lambda request: asked.append(request.url))
        tab.goto(page.as_uri())
        assert set(NASTY.values()) <= set(tab.locator("td").all_inner_texts())
        assert tab.locator("script").count() == 0
        tab.set_viewport_size({"width": 375, "height": 700})
        assert tab.evaluate("document.documentElement.scrollWidth") == 375
        assert tab.locator("th", has_text="score").first.bounding_box()["x"] < 300
        assert tab.evaluate("[...document.images].map(i => i.naturalWidth > 0)") == [True] * 9
        assert [url for url in asked if not url.startswith("data:")] == [page.as_uri()]


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["good", "others"], "nobody was tested in every run"),
        (["good", "acc"], "their data differs"),
        (["good", "stump", "--metric", "macro_f1"], "their examples differ"),
        (["good", "missing"], "missing is not a folder"),
    ],
)
def test_runs_of_different_exams_are_not_ranked(arguments, message, trained, monkeypatch, capsys):
    monkeypatch.chdir(trained)
    assert report.main(arguments) == 2
    assert message in capsys.readouterr().err
    assert not (trained / "report.html").exists()


def test_under_five_subjects_each_is_shown_and_loso_is_recommended(trained, monkeypatch, capsys):
    monkeypatch.chdir(trained)
    assert report.main(["two", "-o", "two.html"]) == 0
    assert "use split=loso" in capsys.readouterr().out
    assert list(pd.read_csv("two_tables/subjects.csv").subject) == [1, 6]


def test_runs_are_compared_on_the_test_signal_that_they_share(home, tmp_path, capsys):
    table = har.read("demo").to_frame().drop(columns="recording")
    for folder, people, prefix in (("pilot", range(1, 9), "a"), ("full", range(1, 11), "b")):
        (tmp_path / folder).mkdir()
        for person in people:
            own = table[table.subject == str(person)].assign(subject=f"{prefix}{person}")
            own.to_csv(tmp_path / folder / f"{folder}{person}.csv", index=False)
        tested = ",".join(f"{prefix}{person}" for person in people[:-3])
        data = ["dataset=csv", f"dataset.path={tmp_path / folder}", f"split.test=[{tested}]"]
        assert train.main([*FOREST[1:], "split=subjects", *data, f"run_dir={folder}"]) == 0
    assert report.main(["pilot", "full"]) == 0
    assert "on the 5 test subjects whose signal they share" in capsys.readouterr().out
    assert list(pd.read_csv("report_tables/subjects.csv").subject) == [f"a{n}" for n in range(1, 6)]
    assert pd.read_csv("report_tables/differences.csv").verdict[0] == "no detectable difference"

    on_shared = har.read(tmp_path / "full").only([f"b{n}" for n in range(1, 6)])
    expected = har.load("full").evaluate(on_shared).metrics["test/timeline_macro_f1"]
    ranking = pd.read_csv("report_tables/ranking.csv")
    (shown,) = ranking.timeline_macro_f1[ranking.run.str.startswith("full")]
    assert shown == round(100 * expected, 1)
    assert shown != round(100 * result("full")["metrics"]["test/timeline_macro_f1"], 1)


def test_a_run_that_lost_its_counts_gets_no_verdict(trained, tmp_path, capsys):
    lost = shutil.copytree(trained / "stump", tmp_path / "lost")
    (lost / "fits/repeat0_fold0/outcomes.npz").unlink()
    assert report.main([str(trained / "good"), str(lost), "-o", str(tmp_path / "r.html")]) == 0
    assert "lost: not tested against the others" in capsys.readouterr().out
    assert pd.read_csv(tmp_path / "r_tables/ranking.csv")["against #1"][1] == "not tested"


def test_latex_runs_nothing_from_a_cell():
    text = as_latex(TextTable(["a_b", "command"], [[r"[\input{x} 5% & $y", "z\n^^M\\input"]]))
    assert r"{[}\textbackslash{}input\{x\} 5\% \& \$y \\ % z ^ ^M\input" in text


def test_the_two_studies(home):
    quick = [*FOREST, "sweep.workers=1"]
    assert sweep.main(["sweep=sensors", "sweep.name=sensors", *quick]) == 0
    cells = pd.read_csv("searches/sensors/trials.csv")
    assert list(cells["dataset.without"].fillna("")) == ["", "acc", "gyro"]
    assert cells["test/timeline_macro_f1"].idxmin() == 1  # only gravity tells the postures apart
    assert report.main(["searches/sensors"]) == 0
    assert pd.read_csv("report_tables/ranking.csv").run.iloc[-1] == "trial 1 dataset.without=acc"

    study = [
        "sweep=participants",
        "sweep.name=people",
        "split.train_share=0.25,1",
        "split.train_draw=1",
    ]
    assert sweep.main([*study, *quick]) == 0
    assert list(pd.read_csv("searches/people/participants.csv").people) == [2, 7]
    few, everyone = (result(f"searches/people/trials/00{n}")["folds"][0] for n in (0, 1))
    assert set(few["train"]) < set(everyone["train"])
    assert (few["val"], few["test"]) == (everyone["val"], everyone["test"])


def test_auto_starts_from_the_defaults_and_skips_what_the_data_cannot_give(home, capsys):
    short = ["trainer.max_epochs=1", "trainer.max_examples_per_epoch=64", "sweep.workers=1"]
    search = ["sweep=auto", "sweep.trials=3", "sweep.name=a", "sweep.inner_folds=1"]
    assert sweep.main([*search, "dataset=demo", "dataset.sensors=[gyro]", *short]) == 0
    said = capsys.readouterr()
    assert "Not searched: model=forest preprocess=any_orientation" in said.out
    assert "One person (7) validates" in said.err
    assert pd.read_csv("searches/a/trials.csv").model[0] == "streamnet"
    assert result("searches/a")["winner"]["trial"] == 0
    assert result("searches/a")["objective"] == "val/timeline_macro_f1"
    assert report.main(["searches/a", "-o", "a.html"]) == 0
    assert "The defaults " in (home / "a.html").read_text()


@pytest.mark.parametrize("metric", ["timeline_macro_f1", "timeline_accuracy", "macro_f1"])
def test_a_page_s_matrix_and_worst_subject_agree_with_its_tables(
    metric, trained, tmp_path, monkeypatch
):
    drawn = []
    monkeypatch.setattr(comparison_page, "plot_confusion", lambda _, **given: drawn.append(given))
    page = tmp_path / "out.html"
    assert report.main([str(trained / "stump"), "--metric", metric, "-o", str(page)]) == 0
    classes, subjects = (
        pd.read_csv(tmp_path / f"out_tables/{n}.csv") for n in ("classes", "subjects")
    )
    matrix = drawn[0]["confusion"]
    from_matrix = 200 * matrix.diagonal() / (matrix.sum(axis=0) + matrix.sum(axis=1)).clip(1)
    assert from_matrix[matrix.sum(axis=1) > 0] == pytest.approx(classes.stump, abs=0.051)
    worst = subjects.subject[subjects.stump.idxmin()]
    assert (
        f"The worst subject is {worst}, with a {metric} of {subjects.stump.min()}."
        in page.read_text()
    )
    assert f'alt="The worst subject, {worst}"' in page.read_text()
    assert "One person (" in page.read_text()  # the run's own warning


def test_several_seeds_are_summed_in_the_matrix(trained):
    def matrix_total(name):
        (entry,) = find_entries([str(trained / name)])
        return sum(own.sum() for own in comparison_page._confusions(entry, "timeline_")[1].values())

    assert matrix_total("seeds") == 2 * matrix_total("good")


def test_runs_on_several_datasets_get_mean_ranks(trained, tmp_path, monkeypatch, capsys):
    scores = {"walks": (0.9, 0.5, 0.7), "<i>swims": (0.4, 0.6, 0.6), "falls": (0.1, 0.2)}
    for study, own in scores.items():
        for model, score in zip(("forest", "ridge", "svm"), own, strict=False):
            record = Record(shutil.copytree(trained / "good", tmp_path / f"{study}-{model}"))
            metrics = record.result.metrics | {"test/timeline_macro_f1": score}
            record.update(metrics=metrics, data_fingerprint=study, test_signal={})
            config = load_config(record.folder / "config.yaml")
            config["dataset"] |= {"name": "csv", "path": f"/data/{study}"}
            config["model"]["name"] = model
            save_config(record.folder / "config.yaml", config)
    monkeypatch.chdir(tmp_path)
    assert report.main(sorted(path.name for path in tmp_path.iterdir())) == 0
    table = pd.read_csv("report_tables/datasets.csv", index_col="model")
    assert table["mean rank"].to_dict() == {"svm": 1.75, "forest": 2.0, "ridge": 2.25}
    assert table.loc["forest", ["walks", "<i>swims", "falls"]].tolist() == [90, 40, 10]
    assert "only the datasets that have every model: <i>swims, walks." in capsys.readouterr().out
    assert "<i>" not in (tmp_path / "report.html").read_text()

    assert report.main(["walks-forest", "walks-svm"]) == 0
    assert "<h1>Test scores on walks</h1>" in (tmp_path / "report.html").read_text()
    assert not (tmp_path / "report_tables/datasets.csv").exists()
