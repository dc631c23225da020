"""The recordings that a run's settings name. Nothing here imports torch."""

from har.config.settings import Settings
from har.datasets.loading import load_dataset
from har.datasets.transfer import pair
from har.recording import Dataset


def load_data(settings: Settings) -> Dataset:
    dataset = load_dataset(**settings.dataset.model_dump())
    if settings.test_dataset is None:
        return dataset
    return pair(dataset, load_dataset(**settings.test_dataset.model_dump(), key="test_dataset"))
