"""docs/extending.md: its files, installed as a package, and its commands."""

import importlib
import re
import shlex
import subprocess
import sys

import numpy as np
import pytest

import har
from har import plugins
from har.config.compose import compose_config
from tests.support import ROOT, result, unpack


@pytest.fixture
def forgetting_plugins():
    plugins.folders.cache_clear()
    yield
    plugins.folders.cache_clear()
    for name in [name for name in sys.modules if name.startswith("mylab")]:
        del sys.modules[name]


def test_a_users_package_adds_models_a_loss_and_a_dataset(home, tmp_path, forgetting_plugins):
    text = (ROOT / "docs/extending.md").read_text(encoding="utf-8")
    shown = dict(re.findall(r"^`(\S+)`:\n\n```\w+\n(.*?)```", text, re.M | re.S))
    assert len(shown) == 9
    assert len(shown["mylab/models/bayes.py"].splitlines()) < 60
    source = unpack({name: content.encode() for name, content in shown.items()}, tmp_path / "src")
    install = [sys.executable, "-m", "pip", "install", "--no-index", "--no-build-isolation"]
    subprocess.run(
        [*install, "--target", tmp_path / "site", source], check=True, capture_output=True
    )
    rng, labels = np.random.default_rng(0), np.arange(6000) // 1000 % 2
    (home / "office").mkdir()
    for person in "abcd":
        acc = rng.normal(9.8 * np.eye(3)[labels], 0.5)
        np.savez(home / "office" / person, acc=acc, labels=labels)

    with pytest.MonkeyPatch.context() as patch:
        patch.syspath_prepend(tmp_path / "site")
        plugins.folders.cache_clear()
        for line in re.findall(r"^python -m (.*)", text, re.M):
            name, *arguments = shlex.split(line)
            assert importlib.import_module(name).main(arguments) == 0
        moving = rng.normal([0, 9.8, 0], 0.5, (500, 3))
        assert har.load("runs/bayes").probabilities(moving)[:, 1].mean() > 0.9
        assert compose_config(["loss=hinge", "loss.settings.margin=2"])["loss"]["settings"] == {
            "margin": 2
        }
    for name in ("mine", "bayes"):
        assert result(f"runs/{name}")["metrics"]["test/accuracy"] > 0.9
        assert (home / name / "model.onnx").exists()

    plugins.folders.cache_clear()
    del sys.modules["mylab"]
    with pytest.raises(har.HarError, match="If mylab is a plugin of har, install it"):
        har.load("runs/mine")
