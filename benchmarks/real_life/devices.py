"""Models of SBHAR on other people's phones, with no label from those."""

from collections.abc import Iterator
from functools import partial

import har
from benchmarks.real_life.fitting import confusion_of, fold_of, trained
from benchmarks.real_life.rows import Figures, Job
from har.data.recording import Dataset
from har.datasets.pooling import pair
from har.evaluation.metrics import headline
from har.inference.model import Model

FREE = "model=streamnet preprocess=any_orientation"
ANY_DEVICE = f"{FREE} augment=any_device"
POOLED = f"{ANY_DEVICE} also_train_on=[dsads,wisdm2019,spsw]"
LONGER = f"{POOLED} trainer.max_epochs=25"
METHODS = {
    "stuttgart": (FREE, ANY_DEVICE, f"{ANY_DEVICE} augment.device.strength=3", POOLED, LONGER),
    "motionsense": (ANY_DEVICE, POOLED, LONGER),
}


def jobs() -> Iterator[Job]:
    for target, methods in METHODS.items():
        for method in methods:
            yield Job(target, method, partial(_scored, target, method))


def from_sbhar(target: str, method: str, seed: int) -> tuple[Model, Dataset, Dataset]:
    """The model that `test_dataset=` would train, and both datasets in their shared classes."""
    both = pair(har.read("sbhar"), har.read(target))
    source = both.only(set(both.subjects) - set(both.official_test_subjects))
    model = trained(source, fold_of(source.subjects), *method.split(), f"seed={seed}")
    return model, source, both.only(both.official_test_subjects)


def _scored(target: str, method: str, seed: int) -> Figures:
    model, _, tested = from_sbhar(target, method, seed)
    confusion = confusion_of(model, tested.recordings)
    return {
        "balanced accuracy": 100 * headline(confusion, "balanced_accuracy"),
        "macro-F1": 100 * headline(confusion, "macro_f1"),
    }
