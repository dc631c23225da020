"""A model recognises its people, and holds none of their names."""

from pathlib import Path

import pytest

import har
from har import export, train
from har.datasets import demo
from har.inference.bundle import load_bundle
from har.inference.card import marked
from tests.support import QUICK, result

PEOPLE = ["Quillon Marsh", "Yevgenia", "Oluwaseun", "Thaddeus", "Xiomara"]
DEMO = demo.simulate()


def table_of(number):
    return DEMO.only([str(number)]).to_frame().drop(columns=["subject", "recording"])


@pytest.mark.whole_runs
def test_no_byte_of_a_bundle_or_its_exports_names_a_person_or_a_file(home):
    Path("people").mkdir()
    columns = ", ".join(f"{person} x: acc_x" for person in PEOPLE)
    Path("people/mapping.yaml").write_text(f"columns: {{{columns}, sideways: acc_x}}")
    for number, person in enumerate(PEOPLE, 1):
        table = table_of(number).assign(subject=person)
        table = table.rename(columns={"acc_x": f"{person} x" if number % 2 else "sideways"})
        table.to_csv(f"people/clinic_visit{number}.csv", index=False)
    assert train.main([*QUICK, "dataset=csv", "dataset.path=people", "run_dir=run"]) == 0
    new = table_of(9).assign(subject="Wilhelmina").rename(columns={"acc_x": "sideways"})
    har.load("run").adapt(new).save("adapted")  # which needs the device's `columns`
    assert export.main(["adapted", "-o", "shipped"]) == 0

    folders = ["run/bundle", "run/model", "run/fits/repeat0_fold0/bundle", "adapted", "shipped"]
    for folder in folders:
        held = b"".join(p.read_bytes() for p in Path(folder).rglob("*") if p.is_file()).lower()
        assert held
        for name in (*PEOPLE, "Wilhelmina", "clinic_visit"):
            assert name.split()[0].lower().encode() not in held, (folder, name)
    card, (fold,) = load_bundle(Path("adapted")).card, result("run")["folds"]
    spelled = [person.upper().replace(" ", "_") for person in fold["train"] + fold["val"]]
    assert marked([*spelled, *fold["test"]], card.subjects) == spelled
    assert marked(["wilhelmina", *PEOPLE], card.adapted_to) == ["wilhelmina"]
