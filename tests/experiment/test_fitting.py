"""What a fit may and may not depend on."""

import dataclasses

import numpy as np
import pytest
import safetensors.torch
import torch
from hypothesis import example, given, settings
from hypothesis import strategies as st

import har
from har.datasets import demo
from har.inference.bundle import load_bundle
from har.runs.record import Record
from tests.support import fit_once

DATA = demo.simulate().only(range(1, 6))  # 1 is tested, 5 validates
QUICK = [
    "dataset.classes=null",
    "split.every_class=false",  # which would swap those whose labels are spoilt
    "framing.length_s=0.6",
    "framing.hop_s=1",
    "trainer.max_epochs=1",  # so that validation has no epoch to choose
]
MODELS = [
    "model=bonetto_conv1d",
    "model=svm",
    "model=bonetto_conv1d autoencoder=cnn autoencoder.max_epochs=1",
]
PREPROCESSING = ["standard", "gravity_split", "heading_frame", "per_example", "per_subject"]
AUGMENTATIONS = ["jitter", "adasyn", "smote", "dhaka", "bonetto", "time_warp"]
FULL_BALANCE = "augment.balance.share=1.0"


def spoilt(subjects, seed):
    rng = np.random.default_rng(seed)

    def spoil(take):
        signal = (take.signal * rng.uniform(2, 9) + rng.normal(0, 5, 6)).astype(np.float32)
        return dataclasses.replace(take, signal=signal[99:], labels=take.labels[99:].clip(max=1))

    takes = tuple(spoil(r) if r.subject in subjects else r for r in DATA.recordings)
    return dataclasses.replace(DATA, recordings=takes)


def weights(folder, dataset, *overrides):
    fit_once(folder, dataset, *QUICK, *overrides)
    return (folder / "bundle/weights.safetensors").read_bytes()


@settings(max_examples=8)
@given(*map(st.sampled_from, (MODELS, PREPROCESSING, AUGMENTATIONS)), st.integers(0, 99))
@example(MODELS[2], "standard", "adasyn", 0)
@example(MODELS[1], "per_subject", "smote", 1)
@example("model=gul_s2s model.units=4 model.dense=4", "vertical_horizontal", "dhaka", 2)
def test_nothing_fitted_depends_on_validation_or_test_people(
    tmp_path_factory, model, preprocess, augment, seed
):
    options = [*model.split(), f"preprocess={preprocess}", f"augment={augment}", FULL_BALANCE]
    options += ["loss=class_balanced", "preprocess.rate_hz=60"]
    clean, other_held_out, other_training = (
        weights(tmp_path_factory.mktemp("fit"), dataset, *options)
        for dataset in (DATA, spoilt("15", seed), spoilt("2", seed))
    )
    assert clean == other_held_out != other_training


def test_a_run_chooses_nothing_on_its_test_people(home):
    def chosen(dataset):
        flickers = ["framing.length_s=0.16", "framing.hop_s=0.64", "model.trees=1"]
        folder = har.fit(dataset, "model=forest", "split.every_class=false", *flickers).folder
        card, memory = load_bundle(folder / "bundle").card, folder / "bundle/memory.safetensors"
        assert any(card.bout_costs_s)
        curves = Record(folder).fit(0, 0).history()
        return curves, card.temperature, card.decoder, memory.read_bytes()

    assert chosen(DATA) == chosen(spoilt("1", 0))


def test_a_run_is_not_resumed_on_other_data_or_with_another_seed(home):
    options = ["model=forest", "model.trees=1", "trainer.max_epochs=1", "run_dir=kept"]
    har.fit(DATA, *options)
    with pytest.raises(har.HarError, match="on other data"):
        har.fit(spoilt("2", 0), *options)
    with pytest.raises(har.HarError, match=r"another configuration: .*seed"):
        har.fit(DATA, *options, "seed=1")


def test_each_optimiser_schedule_and_penalty_trains_differently(tmp_path):
    options = [f"optimizer={name}" for name in ("adam", "rmsprop", "sgd")]
    options += [f"optimizer.schedule={name}" for name in ("cosine", "step", "exponential")]
    options += ["optimizer.momentum=0.5", "model.output_l2=0.0"]
    small = ["model=dhaka_cnn_lstm", "model.filters=8", "model.units=2", "optimizer=adam"]
    trained = {weights(tmp_path / option, DATA, *small, option) for option in options}
    assert len(trained) == len(options)


def test_the_autoencoder_learns_the_signal_and_then_stays_frozen(tmp_path):
    options = ["model=bonetto_conv1d", "autoencoder=cnn", "autoencoder.batch_size=10"]
    fitted = fit_once(tmp_path, DATA, *QUICK, *options, "autoencoder.max_epochs=4")
    assert fitted.details["autoencoder_val_mse"] < 0.1  # of a variance of 1
    taught = torch.load(tmp_path / "checkpoints/autoencoder/best.ckpt")["state_dict"]
    final = safetensors.torch.load_file(tmp_path / "bundle/weights.safetensors")
    assert all(torch.equal(final[k.removeprefix("classifier.")], v) for k, v in taught.items())
    assert len(taught) > 2


def test_a_stopped_fit_with_an_autoencoder_and_synthetic_examples_resumes_exactly(tmp_path):
    options = [*MODELS[2].split(), "augment=adasyn", FULL_BALANCE, "trainer.max_epochs=3"]

    def stop(row):
        raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        fit_once(tmp_path / "a", DATA, *QUICK, *options, on_epoch=stop)
    assert weights(tmp_path / "a", DATA, *options) == weights(tmp_path / "b", DATA, *options)
    assert set(
        fit_once(tmp_path / "a", DATA, *QUICK, *options).details["balanced_by"].values()
    ) <= {"adasyn", "smote"}
    assert load_bundle(tmp_path / "a/bundle").classifier.autoencoder is not None
