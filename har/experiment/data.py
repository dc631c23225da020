"""The recordings that a run's settings name. Nothing here imports torch."""

from har.config.settings import DatasetSettings, Settings
from har.datasets.channels import drop
from har.datasets.loading import load_dataset
from har.datasets.transfer import pair
from har.recording import Dataset


def load_data(settings: Settings) -> Dataset:
    dataset = _load(settings.dataset, "dataset")
    if settings.test_dataset is None:
        return dataset
    return pair(dataset, _load(settings.test_dataset, "test_dataset"))


def _load(own: DatasetSettings, key: str) -> Dataset:
    return drop(load_dataset(**own.model_dump(exclude={"without"}), key=key), own.without)
