"""From settings in seconds and names to the plain `FitSpec` that training takes."""

from collections.abc import Sequence

from har.config.settings import AugmentSettings, FramingSettings, Settings
from har.errors import InputError, unknown_name
from har.evaluation import splits
from har.experiment.transfer import borrowed
from har.inference.classifier import Blueprint
from har.models import Network
from har.recording import COMMON_CLASSES, Dataset
from har.signals.augment import Augmentation
from har.signals.framing import Examples, Framing
from har.signals.preprocess import Preprocessing
from har.training.hardware import choose_device, has_fast_bfloat16
from har.training.recipe import Recipe
from har.training.spec import FitSpec, LossSpec, every_example

MIN_INPUT_SAMPLES = 4
DEFAULT_GAMMA = 2.0


def make_spec(settings: Settings, dataset: Dataset, network: Network | None = None) -> FitSpec:
    trainer, loss, encoder, split = (
        settings.trainer,
        settings.loss,
        settings.autoencoder,
        settings.split,
    )
    device, precision = choose_device(trainer.device), trainer.mixed_precision
    gamma_if_unset = 0.0 if loss.switch_epoch is None else DEFAULT_GAMMA
    pretraining = Recipe(
        encoder.lr, 0.0, "constant", encoder.max_epochs, None, batch_size=encoder.batch_size
    )

    def shuffled(part: str, examples: Examples) -> Examples:
        return examples[splits.shuffled(len(examples), split.val_share, split.test_share)[part]]

    blueprint = _blueprint(settings, dataset, network)
    return FitSpec(
        blueprint=blueprint,
        recipe=Recipe(
            **settings.optimizer.model_dump(exclude={"name"}),
            **trainer.model_dump(include={"max_epochs", "batch_size", "checkpoint", "patience"}),
            mixed_precision=has_fast_bfloat16(device) if precision == "auto" else precision,
        ),
        loss=LossSpec(
            **loss.model_dump(exclude={"name", "gamma", "switch_epoch"}),
            gamma=gamma_if_unset if loss.gamma is None else loss.gamma,
            switch_epoch=loss.switch_epoch or 0,
        ),
        augmentation=make_augmentation(settings.augment, dataset.classes),
        balance_share=settings.augment.balance.share,
        balance_method=settings.augment.balance.method,
        pretraining=pretraining if encoder.encoder else None,
        max_examples_per_epoch=trainer.max_examples_per_epoch,
        seed=settings.seed,
        device=device,
        choose=shuffled if split.name == "shuffled" else every_example,
        borrowed=borrowed(settings, dataset, blueprint),
    )


def _blueprint(settings: Settings, dataset: Dataset, network: Network | None) -> Blueprint:
    rate_hz = settings.preprocess.rate_hz or dataset.rate_hz
    steps = Preprocessing(**settings.preprocess.model_dump(exclude={"name", "rate_hz"}))
    if steps.needs_gravity and steps.cutoff_hz >= rate_hz / 2:
        raise InputError(
            f"preprocess.cutoff_hz={steps.cutoff_hz:g} must be below half the rate of "
            f"{rate_hz:g} Hz. Lower it."
        )
    autoencoder = settings.autoencoder.model_dump(include={"encoder", "decoder", "units", "code"})
    return Blueprint(
        architecture=settings.model.architecture,
        settings=settings.model.model_extra or {},
        channels=steps.inputs(dataset.channels),
        rate_hz=rate_hz,
        classes=dataset.classes,
        framing=_framing(settings.framing, rate_hz),
        preprocessing=steps,
        autoencoder=autoencoder if settings.autoencoder.encoder else None,
        network=network,
    )


def _framing(framing: FramingSettings, rate_hz: float) -> Framing:
    length, hop = round(framing.length_s * rate_hz), round(framing.hop_s * rate_hz)
    if length < MIN_INPUT_SAMPLES:
        raise InputError(
            f"framing.length_s={framing.length_s} is {length} samples at {rate_hz:g} Hz. "
            f"Use at least {MIN_INPUT_SAMPLES / rate_hz:g}."
        )
    if hop < 1:
        raise InputError(
            f"framing.hop_s={framing.hop_s} is less than a sample at {rate_hz:g} Hz. "
            f"Use at least {1 / rate_hz:g}."
        )
    smoothing = round(framing.smooth_s * rate_hz / 2)
    return Framing(framing.name, length, hop, framing.fill, smoothing, framing.inside_spans)


def make_augmentation(augment: AugmentSettings, classes: Sequence[str]) -> Augmentation:
    exempt = {}
    for key, change in augment.changes.items():
        for name in change.exempt:
            # A recipe may spare a common activity that this dataset lacks.
            if name not in (*classes, *COMMON_CLASSES):
                raise unknown_name(f"class in augment.{key}.exempt", name, classes)
        exempt[key] = [index for index, name in enumerate(classes) if name in change.exempt]
    return Augmentation(
        copies=augment.copies if augment.changes_examples else 0,
        stretch=augment.stretch.limit,
        time_warp=augment.time_warp.sigma,
        permutation=augment.permutation.pieces,
        shortest_piece=augment.permutation.shortest,
        rotation=augment.rotation.max_deg,
        wild_rotation=augment.rotation.wild_share,
        mirror=augment.mirror.share,
        mirror_axis=augment.mirror.axis,
        scaling=augment.scaling.sigma,
        magnitude_warp=augment.magnitude_warp.sigma,
        jitter=augment.jitter.sigma,
        splice=augment.splice.share,
        devices=augment.device.copies,
        device_strength=augment.device.strength,
        exempt=exempt,
    )
