"""A command writes over its own earlier output, and over nothing else."""

from pathlib import Path

import pytest
from matplotlib.figure import Figure

from har import audit, export, predict, report, train
from tests.importer.making import plain
from tests.support import QUICK


@pytest.fixture
def run(home):
    plain().to_csv("new.csv")
    assert train.main([*QUICK, "run_dir=run"]) == 0


def test_files_of_the_users_are_kept_and_earlier_output_is_replaced(run, capsys):
    Figure().savefig("chart.png")
    chart = Path("chart.png").read_bytes()
    Path("out").mkdir()
    Path("out/model.onnx").write_text("mine")
    for command, arguments, name, content in [
        (predict, ["run", "new.csv", "-o", "photo.csv"], "photo.png", b"mine"),
        (predict, ["run", "new.csv", "-o", "chart.csv"], "chart.png", chart),
        (audit, ["new.csv", "-o", "index.html"], "index.html", b"<p>mine"),
        (report, ["run", "-o", "paper.html"], "paper.html", b"<p>mine"),
        (report, ["run", "-o", "a.html"], "a_tables/classes.csv", b"name,teacher"),
        (report, ["run", "-o", "b.html"], "b_tables/datasets.tex", b"\\begin{tabular}{lr}"),
        (export, ["run", "-o", "out"], "out/model.json", b'{"format": "layers-model"}'),
    ]:
        Path(name).parent.mkdir(exist_ok=True)
        Path(name).write_bytes(content)
        assert command.main(arguments) == 2
        assert f"Error: {Path(name).with_suffix('')}" in capsys.readouterr().err
        assert Path(name).read_bytes() == content
    assert not Path("photo.csv").exists()
    for command, arguments in [
        (predict, ["run", "new.csv"]),
        (audit, ["new.csv"]),
        (report, ["run"]),
        (export, ["run"]),
    ]:
        assert command.main(arguments) == command.main(arguments) == 0


def test_a_mapping_that_was_written_on_windows_is_written_again(home):
    plain().to_csv("new.csv")
    command, path = ["new.csv", "--write-mapping", "guessed.yaml"], Path("guessed.yaml")
    assert audit.main(command) == 0
    path.write_bytes((written := path.read_bytes()).replace(b"\n", b"\r\n"))
    assert audit.main(command) == 0
    assert path.read_bytes() == written
