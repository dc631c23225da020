"""The docs' commands and Python examples, shortened, with the output that the pages show."""

import importlib
import pkgutil
import re
import runpy
import shlex
import shutil
from contextlib import chdir, nullcontext
from dataclasses import replace

import pytest

from har import example, train
from har.datasets import loading
from tests.support import ROOT

pytestmark = pytest.mark.filterwarnings("ignore")

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").rglob("*.md"))]
# These have tests of their own, in this folder and in tests/cluster.
ELSEWHERE = {"tutorial.md", "extending.md", "python.md", "clusters.md"}
NOT_HARS = re.compile(r"make |source |.*mlflow models serve")  # see test_install and test_tutorial
IN_THE_CACHE = {"har/", "har/data", "har/imported/", "har/parsed/"}
SHORT = ["trainer.max_epochs=1", "trainer.max_examples_per_epoch=128", "trainer.threads=1"]
FEW_TRIALS = ["sweep.workers=1", "sweep.trials=1", "sweep.inner_folds=1"]
MINE = ["model=forest", "dataset=csv", "dataset.path=study/people", "run_dir=runs/mine"]


def blocks(page):
    return re.findall(r"^```(\w+)\n(.*?)^```", page.read_text(encoding="utf-8"), re.M | re.S)


def has_examples(page):
    return any(kind == "python" or "python -m har" in text for kind, text in blocks(page))


def registers_a_model(page):
    return any("tracking.register=" in text for _, text in blocks(page))


def shortened(name, arguments):
    is_stored = all(word.startswith(("-m", "sweep.name", "tracking")) for word in arguments)
    if name == "har.ui":
        return ["--no-browser"]
    if name == "har.sweep" and not is_stored:
        is_study = {"sweep=participants", "sweep=sensors"} & {*arguments}
        return [*arguments, *SHORT, *FEW_TRIALS[: 2 if is_study else 3]]
    return [*arguments, *SHORT] if name == "har.train" else arguments


def as_pattern(shown):
    """Numbers and the order of a ranking may differ, and `...` stands for anything."""
    shown = re.sub(r"^ (#\d) \w+", r"\1 ...", shown)
    words = [re.sub(r"\d[\d.,]*(?<![.,])", "NUMBER", word) for word in shown.split()]
    pattern = r"\s+".join(".*" if word == "..." else re.escape(word) for word in words)
    return pattern.replace("NUMBER", r"[\d.,e-]+")


@pytest.fixture(scope="module")
def after_the_tutorial(new_home, tmp_path_factory):
    home = new_home(tmp_path_factory.mktemp("tutorial"))
    with pytest.MonkeyPatch.context() as patch, chdir(home):
        patch.setenv("HAR_HOME", str(home))
        assert example.main(["study"]) == 0
        assert train.main([*MINE, *SHORT]) == 0
    return home


@pytest.fixture
def few_people(real_data, monkeypatch):
    """Published datasets keep five people, of whom the first is tested."""

    def first_five(name, *arguments):
        monkeypatch.setenv("HAR_DATA_DIR", f"{real_data(name)}/..")
        whole = read(name, *arguments)
        return replace(whole.only(whole.subjects[:5]), official_test_subjects=())

    read = loading._from_data_folder
    monkeypatch.setattr(loading, "_from_data_folder", first_five)


@pytest.mark.parametrize(
    "page",
    [
        pytest.param(page, marks=[pytest.mark.whole_runs] if registers_a_model(page) else [])
        for page in PAGES
        if page.name not in ELSEWHERE and has_examples(page)
    ],
    ids=lambda page: page.stem,
)
def test_a_pages_examples_run_and_print_what_it_shows(
    page, home, request, few_people, capsys, monkeypatch
):
    text, printed = page.read_text(encoding="utf-8"), ""
    if "study/" in text and "har.example" not in text:
        shutil.copytree(request.getfixturevalue("after_the_tutorial"), home, dirs_exist_ok=True)
    monkeypatch.setenv("COLUMNS", "100")
    monkeypatch.setattr("har.tracking.server.serving", lambda *_: nullcontext(lambda: None))
    for kind, block in blocks(page):
        if kind == "python":
            exec(block, {})
        elif kind == "sh":
            capsys.readouterr()
            for line in [line for line in block.splitlines() if not NOT_HARS.match(line)]:
                _, _, name, *arguments = shlex.split(line, comments=True)
                module = importlib.import_module(name)
                assert module.main(shortened(name, arguments)) == 0, line
            printed = " ".join("".join(capsys.readouterr()).split())
        elif kind == "text" and printed:
            for line in block.splitlines():
                assert re.search(as_pattern(line), printed), f"{line}\nis not in\n{printed}"


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.stem)
def test_a_pages_links_lead_somewhere(page):
    for target, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", page.read_text("utf-8")):
        path = page.parent / (target or page.name)
        assert path.exists(), target
        if anchor:
            headings = re.findall(r"^#+ (.*)", path.read_text("utf-8"), re.M)
            assert anchor in [re.sub(r"[^\w -]", "", h).lower().replace(" ", "-") for h in headings]


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.stem)
def test_the_files_and_modules_that_a_page_names_exist(page):
    text = page.read_text(encoding="utf-8")
    paths = re.findall(r"`((?:har|tests|conf|sweeps|benchmarks|examples)/[\w./-]*)`", text)
    assert not [path for path in {*paths} - IN_THE_CACHE if not (ROOT / path).exists()]
    for name in {*re.findall(r"(?<![\w./])har(?:\.\w+){2,}", text)}:
        pkgutil.resolve_name(name)


@pytest.mark.parametrize("heading", ["One run", "One search"])
def test_the_architecture_follows_a_job_through_few_files(heading):
    text = (ROOT / "docs/architecture.md").read_text(encoding="utf-8")
    section = text.split(f"## {heading}\n")[1].split("\n## ")[0]
    assert 0 < len({*re.findall(r"[\w/]+\.py", section)}) <= 15


def test_the_benchmarks_that_the_pages_name_take_those_arguments(monkeypatch):
    """They take hours, so each stops once it has read its arguments."""

    class ParsedError(Exception):
        pass

    def parse_only(parser, *arguments):
        assert not parser.parse_known_intermixed_args(*arguments)[1]
        raise ParsedError

    monkeypatch.setattr("argparse.ArgumentParser.parse_args", parse_only)
    monkeypatch.setattr("argparse.ArgumentParser.parse_intermixed_args", parse_only)
    pages = "".join(page.read_text(encoding="utf-8") for page in PAGES)
    for line in set(re.findall(r"python -m (benchmarks\.(?!search_)[^`\n]*)", pages)):
        monkeypatch.setattr("sys.argv", words := shlex.split(line, comments=True))
        with pytest.raises(ParsedError):
            runpy.run_module(words[0], run_name="__main__")
