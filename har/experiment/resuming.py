"""A folder is resumed only by the work that began it."""

from collections.abc import Mapping, Sequence
from typing import Any

from har.config.compose import differences, load_config
from har.errors import InputError
from har.tracking.record import CONFIG, Record

# These say where things are and what computes them, not what is computed.
FREE_KEYS = (
    "run_dir",
    "dataset.path",
    "dataset.url",
    "dataset.mapping",
    "test_dataset.mapping",
    "test_dataset.path",
    "test_dataset.url",
    "trainer.device",
    "trainer.threads",
)
SHOWN_DIFFERENCES = 3


def check_same_work(
    record: Record,
    kind: str,
    config: Mapping[str, Any],
    data_fingerprint: str,
    *,
    setting: str,
    also_free: Sequence[str] = (),
) -> None:
    """`setting` is the key by which the user can choose another folder."""
    folder, way_out = record.folder, f"Choose another {setting}"
    if not record.exists():
        if folder.is_file() or any(not entry.name.startswith(".") for entry in folder.glob("*")):
            raise InputError(f"{folder} is neither empty nor a {kind} of har. {way_out}.")
        return
    stored = record.read()
    if stored["kind"] != kind:
        raise InputError(f"{folder} holds a {stored['kind']}, not a {kind}. {way_out}.")
    if (folder / CONFIG).exists():
        changed = differences(load_config(folder / CONFIG), config, [*FREE_KEYS, *also_free])
        if changed:
            raise InputError(
                f"{folder} holds a {kind} with another configuration: "
                f"{'; '.join(changed[:SHOWN_DIFFERENCES])}. {way_out}, or repeat the same settings."
            )
    if stored["data_fingerprint"] != data_fingerprint:
        raise InputError(f"{folder} holds a {kind} on other data. {way_out}, or restore the data.")
