"""From settings in seconds and names to the plain parts that the lower layers take."""

from collections.abc import Sequence

from har.config.settings import AugmentSettings, FramingSettings, Settings
from har.errors import InputError, unknown_name
from har.inference.classifier import Blueprint
from har.recording import COMMON_CLASSES, Dataset
from har.signals.augment import Augmentation
from har.signals.framing import Framing
from har.signals.preprocess import Preprocessing

MIN_INPUT_SAMPLES = 4


def make_blueprint(settings: Settings, dataset: Dataset) -> Blueprint:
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
    return Framing(framing.name, length, hop, framing.fill, round(framing.smooth_s * rate_hz / 2))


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
        scaling=augment.scaling.sigma,
        magnitude_warp=augment.magnitude_warp.sigma,
        jitter=augment.jitter.sigma,
        splice=augment.splice.share,
        exempt=exempt,
    )
