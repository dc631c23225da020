"""A search that has lost a file gives the same winner, or names the file."""

import re
import shutil
from functools import cache
from pathlib import Path

import pytest

import har
from har import sweep
from har.config import compose
from har.runs.record import Record
from tests.support import result

SEARCH = """
base: [model=ridge, framing.length_s=8]
fidelity: 1.0
workers: 1
trials: 3
ensemble: {ensemble}
race: false
pruning: {{name: none}}
portfolio: [{{input: short}}, {{input: rough}}]
space:
  input:
    variants:
      long: []
      short: [framing.length_s=0.4, framing.hop_s=1, preprocess.rate_hz=25]
      rough: [model=forest, model.trees=2, framing.length_s=1]
"""
FOLDER = Path("searches/s")


@pytest.fixture(autouse=True)
def _nothing_is_repeated_that_no_loss_can_change(monkeypatch):
    """A search's pictures, and Hydra's composing, would take a good part of each command."""
    known, real = {}, compose._compose

    def once(arguments, source):
        if (key := (arguments, source.snapshot is None)) not in known:
            known[key] = real(arguments, source)
        return known[key]

    monkeypatch.setattr(compose, "_compose", once)
    monkeypatch.setattr("har.search.search.plot_search", lambda *_: None)


@cache
def some_signal():
    return har.read("demo").recordings[0].signal[:999]


def winner():
    """What a user gets: the stored choice and scores, and the model's own output."""
    stored, signal = result(FOLDER), some_signal()
    scores = {name: round(value, 6) for name, value in stored["metrics"].items()}
    return stored["winner"], scores, har.load(FOLDER).probabilities(signal).round(4).tolist()


def one_of_each_kind(pattern):
    """Files and folders. Pictures are of one kind, tables too, and so are all folds and members."""
    paths = (path.as_posix() for path in sorted(FOLDER.rglob("[!.]*")))
    chosen = (path for path in [*paths, "optuna.db"] if re.search(pattern, path))
    kinds = {re.sub(r"\w+\.(png|csv)$|fold\d|members/.*", "", path): path for path in chosen}
    return list(map(Path, kinds.values()))


@pytest.mark.parametrize(
    ("ensemble", "is_stopped", "pattern"),
    [
        (3, False, "^(?!.*trials/00[12])"),
        (3, True, "trials/001|best/fits"),
        (1, True, "trials/000"),
    ],
    ids=["finished", "an ensemble that chooses again", "one winner that is chosen again"],
)
def test_each_kind_of_file_is_deleted_in_turn(
    ensemble, is_stopped, pattern, home, tmp_path, capsys
):
    Path("own.yaml").write_text(SEARCH.format(ensemble=ensemble))
    assert sweep.main(["dataset=demo", "trainer.threads=1", "sweep=own.yaml", "sweep.name=s"]) == 0
    expected = winner()
    assert expected[0]["trial"] != 0
    assert bool(expected[0]["members"]) == (ensemble > 1)
    if is_stopped:
        for record in (Record(FOLDER), Record(FOLDER / "best")):
            record.end("killed")
    whole, wrong = shutil.copytree(home, tmp_path / "whole"), {}

    for lost in one_of_each_kind(pattern):
        shutil.rmtree(lost) if lost.is_dir() else lost.unlink()
        capsys.readouterr()
        try:
            if sweep.main(["sweep.name=s"]) != 0:
                raise har.HarError(capsys.readouterr().err)
            if winner() != expected:
                wrong[lost] = "another winner"
        except har.HarError as error:
            if not all(part in str(error) for part in (lost.parent.name, lost.name)):
                wrong[lost] = str(error)
        shutil.rmtree(FOLDER)
        shutil.copytree(whole, home, dirs_exist_ok=True)
    assert not wrong, "\n".join(f"{lost}: {said}" for lost, said in wrong.items())
