"""One signal under two classes is a question, and each answer leaves it once."""

import pandas as pd
import pytest

from har.errors import InputError
from tests.importer.making import accepted, advice, drafted, plain, read


def study(doings=("Walk", "Sit")):
    names = [f"{doing}/{person}.csv" for doing in doings for person in ("f1", "f2", "m1")]
    frames = (plain(100, start_s=index / 7) for index in range(len(names)))
    return {n: f.drop(columns=["subject", "label"]) for n, f in zip(names, frames, strict=True)}


def found(folder, mapping):
    data, _ = read(folder, {}, mapping)
    return sorted((data.classes[r.labels[0]], r.subject) for r in data.recordings)


ALL = [(doing, person) for doing in ("sit", "walk") for person in ("f1", "f2", "m1")]


def test_folders_of_examples_beside_their_classes(tmp_path):
    files = study()
    files |= {n.replace("/", "_MODEL/"): files[n] for n in files if "f2" not in n}
    rename, skip = advice(tmp_path, files, match="'sit model', and holds the same signal as")
    assert found(tmp_path, accepted(drafted(tmp_path))) == ALL
    assert found(tmp_path, rename) == found(tmp_path, skip) == ALL


def test_classes_that_differ_are_not_advised_to_merge(tmp_path):
    files = study()
    files["Walk/f1.csv"] = files["Sit/f1.csv"]
    (skip,) = advice(tmp_path, files, match="skip that one instead")
    assert found(tmp_path, skip) == [pair for pair in ALL if pair != ("walk", "f1")]


def test_a_file_that_holds_other_takes_too_is_not_advised_away(tmp_path):
    takes = [plain().assign(label=label, recording=label) for label in ("walk", "sit")]
    with pytest.raises(InputError, match="Remove the rows that are wrong"):
        read(tmp_path, {"all.csv": pd.concat(takes)})
