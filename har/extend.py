"""What a plugin's modules import. docs/extending.md shows their use."""

from har.data.recording import UNLABELLED, Dataset, Recording, device_channels
from har.datasets.reader import Reader
from har.importer.source import Member
from har.models import Shape
from har.models.heads import Head
from har.validation import checked_settings

__all__ = [
    "UNLABELLED",
    "Dataset",
    "Head",
    "Member",
    "Reader",
    "Recording",
    "Shape",
    "checked_settings",
    "device_channels",
]
