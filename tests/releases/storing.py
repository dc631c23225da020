"""Stores what this version writes, for later ones to open: `python -m tests.releases.storing`."""

import importlib
import io
import json
import os
import re
import shutil
import tarfile
import tempfile
import warnings
from contextlib import chdir, redirect_stdout, suppress
from functools import cache
from pathlib import Path
from unittest.mock import patch

import numpy as np
import pandas as pd

import har
from har import adapt, extend, files, sweep, train
from har.__main__ import COMMANDS
from har.api.model import Model
from har.cli.progress import RunPrinter
from har.config.compose import compose_config, load_config, walk
from har.config.locations import CONF, groups, sweeps
from har.datasets.loading import load_dataset
from har.errors import Interrupted
from har.importer.rules.mapping import MappingFile
from tests.importer.making import ACC, GYRO, motion
from tests.support import fit_once, model_settings, result

FOLDER = Path(__file__).parent
MAPPING = 'format: 1\npath: "{subject}"\nrate_hz: 25\nrename: {rest: sitting}\n'
SMALL = ["dataset=csv", "dataset.path=people", "trainer.threads=1", "trainer.max_epochs=3"]
NETWORK = [*SMALL, "model=streamnet", "model.width=4", "model.blocks=2", "model.context_s=3"]
NETWORK += ["trainer.max_examples_per_epoch=64"]
TYPED = {
    "finished": [*NETWORK, "final=true", "run_dir=runs/finished"],
    "stopped": [*NETWORK, "run_dir=runs/stopped"],
    "search": [*NETWORK, "optimizer.lr=interval(0.001,0.01)", "sweep.trials=2", "sweep.workers=1"],
}
TYPED["ensemble"] = [*SMALL, "sweep=mixed.yaml", "sweep.name=ensemble"]
TYPED["decoded"] = [*SMALL, "model=forest", "model.trees=4", "decode=true", "run_dir=runs/decoded"]
MIXED = """
base: [model=forest]
fidelity: 1.0
workers: 1
trials: 3
ensemble: 3
race: false
keep_default: false
pruning: {name: none}
portfolio: [{member: linear}, {member: network}]
space:
  member:
    variants:
      trees: [model.trees=4, framing.length_s=1]
      linear: [model=ridge]
      network: [model=streamnet, model.width=4, model.blocks=2, model.context_s=3]
"""
ADAPTED = {"network": "runs/finished", "forest": "runs/decoded", "ensemble": "searches/ensemble"}
SIZES = re.compile("filters$|units$|^dense$|^width$|multiplier$|^trees$")


def person(seed):
    """Simulated: walking and rest in turn."""
    seconds, rng = np.arange(1000) / 25, np.random.default_rng(seed)
    walks = seconds // 10 % 2 == 0
    moving = motion(seconds)
    signal = np.where(walks[:, None], moving, moving.mean(axis=0)) + rng.normal(0, 0.1, (1000, 6))
    frame = pd.DataFrame(signal.round(2), columns=ACC + GYRO)
    return frame.assign(label=np.where(walks, "walking", "rest"))


@cache
def surface():
    """The names that a user's program may spell out."""
    names = [f"sweep={name}" for name in sweeps()]
    names += [f"sweep.{key}" for key, _ in walk(load_config(CONF / "sweep.yaml"))]
    for group, options in groups().items():
        for option in options:
            own = compose_config([f"{group}={option}"])[group]
            names += [f"{group}={option} {key}" for key, _ in walk(own, f"{group}.")]
    for model in ([], ["model=hatrnet"]):  # which was the default up to release 0.2.0
        names += [key for key, _ in walk(compose_config(model))]
    names += [f"mapping.yaml {key}" for key in MappingFile.model_fields]
    names += [f"{module.__name__}.{name}" for module in (har, extend) for name in module.__all__]
    names += [f"Model.{name}" for name in vars(Model) if not name.startswith("_")]
    for command in COMMANDS:
        with redirect_stdout(io.StringIO()) as printed, suppress(SystemExit):
            importlib.import_module(f"har.{command}").main(["--help"])
        flags = re.findall(r"(?<![\w-])(?<!python )--?[a-z][a-z-]*", printed.getvalue())
        names += [f"har {command} {flag}" for flag in flags]
    return sorted(set(names))


def bundle_choices():
    """Each model at a small size, and each way to preprocess or encode."""
    for name in groups()["model"]:
        sizes = [f"model.{key}=8" for key in model_settings(name) if SIZES.search(key)]
        fewest = ["model.units=14"] if name.startswith("dhaka_lstm_cnn") else []
        yield name, [f"model={name}", *sizes, *fewest]
    for name in set(groups()["preprocess"]) - {"body_frame"}:  # a CSV file has no attitude
        yield f"preprocess_{name}", ["model=logistic", f"preprocess={name}"]
    for name in set(groups()["autoencoder"]) - {"none"}:
        sizes = ["autoencoder.units=4", "autoencoder.code=4", "autoencoder.max_epochs=1"]
        yield f"autoencoder_{name}", ["model=logistic", f"autoencoder={name}", *sizes]


def write_bundles():
    dataset = load_dataset("csv", path="people")
    short = ["framing.length_s=1.28", "framing.hop_s=1.28", "augment=none", "trainer.batch_size=8"]
    for name, overrides in bundle_choices():
        fit_once(Path("fit"), dataset, *SMALL, *overrides, *short)
        shutil.copytree("fit/bundle", f"bundles/{name}")
        shutil.rmtree("fit")


def unusual_person():
    """Simulated: for the second half, shaken harder than anyone who was trained on."""
    frame = person(8)
    frame.loc[500:, ACC + GYRO] += np.random.default_rng(8).normal(0, 4, (500, 6)).round(2)
    frame.loc[500:, "label"] = "shaking"
    return frame.assign(time=np.arange(1000) / 25, label=frame.label.replace("rest", "sitting"))


def write_adapted():
    unusual_person().to_csv("unusual.csv", index=False)
    for name, stored in ADAPTED.items():
        assert adapt.main([stored, "unusual.csv", "-o", f"bundles/adapted_{name}"]) == 0


def unknown_seconds(model):
    with warnings.catch_warnings(action="ignore"):  # that the recording is unusual
        found = har.load(model).predict("unusual.csv", flag_unknown=True)
    return float((found.end_s - found.start_s)[found.label == "unknown"].sum())


def write_workspace():
    Path("people").mkdir()
    Path("people/mapping.yaml").write_text(MAPPING)
    for seed, name in enumerate("abcd"):
        person(seed).to_csv(f"people/{name}.csv", index=False)
    assert train.main(TYPED["finished"]) == sweep.main(TYPED["search"]) == 0
    Path("mixed.yaml").write_text(MIXED)
    assert train.main(TYPED["decoded"]) == sweep.main(TYPED["ensemble"]) == 0
    assert len(result("searches/ensemble")["winner"]["members"]) > 1
    with patch.object(RunPrinter, "epoch_ended", side_effect=Interrupted(2)):
        assert train.main(TYPED["stopped"]) == 130
    write_bundles()
    write_adapted()
    samples = person(9)[ACC + GYRO].to_numpy(np.float32)[150:350]
    models = [Path("runs/finished"), *Path("searches").iterdir(), *Path("bundles").iterdir()]
    outputs = {model.as_posix(): har.load(model).probabilities(samples) for model in models}
    np.savez("expected.npz", samples=samples, **outputs)
    flagged = {model: unknown_seconds(model) for model in ADAPTED.values()}
    release = {"typed": TYPED, "surface": surface(), "flagged": flagged}
    Path("release.json").write_text(json.dumps(release, indent=1))


def without_owner(member):
    member.uid, member.gid, member.uname, member.gname = 0, 0, "", ""
    return member


def main():
    path = FOLDER.resolve() / f"{har.__version__}.tar.xz"
    if path.exists():
        raise SystemExit(f"{path} is what a release wrote, and stays. Raise har.__version__.")
    with tempfile.TemporaryDirectory() as folder, chdir(folder):
        os.environ.update(HAR_HOME=folder, MLFLOW_TRACKING_URI="", HAR_OPTUNA_URL="")
        write_workspace()
        with files.replacing(path) as scratch, tarfile.open(scratch, "w:xz") as archive:
            archive.add(".", filter=without_owner)


if __name__ == "__main__":
    main()
