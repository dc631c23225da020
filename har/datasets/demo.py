"""Simulated people, for trying har without a download. Scores on them mean nothing."""

from dataclasses import replace

import numpy as np
import pandas as pd
import scipy  # which loads `spatial` on first use
from numpy.typing import NDArray

from har.data.recording import STANDARD_GRAVITY, UNLABELLED, Dataset, Recording, device_channels

RATE_HZ = 50.0
N_SUBJECTS = 10
BOUTS_PER_ACTIVITY = 2
CHANNELS = device_channels("waist", "acc", "gyro")
# Tilt from upright in degrees, steps per second, and bounce in m/s^2.
ACTIVITIES = {
    "walking": (0, 1.8, 2.5),
    "running": (8, 2.8, 7.0),
    "sitting": (35, 0.0, 0.0),
    "standing": (0, 0.0, 0.0),
    "laying": (85, 0.0, 0.0),
}


def simulate() -> Dataset:
    recordings = tuple(simulate_person(number) for number in range(1, N_SUBJECTS + 1))
    return Dataset("demo", tuple(ACTIVITIES), recordings, simulated=True)


def simulate_person(number: int) -> Recording:
    rng = np.random.default_rng(number)
    worn = scipy.spatial.transform.Rotation.from_rotvec(rng.normal(0, 6, 3), degrees=True)
    pace = rng.uniform(0.85, 1.15)
    signals, labels = [], []
    for label in rng.permutation(np.arange(len(ACTIVITIES)).repeat(BOUTS_PER_ACTIVITY)):
        tilt_deg, steps_hz, bounce = list(ACTIVITIES.values())[label]
        n_samples = round(rng.uniform(6, 12) * RATE_HZ)
        signals.append(_bout(rng, n_samples, worn, tilt_deg, steps_hz * pace, bounce))
        bout_labels = np.full(n_samples, label, np.int16)
        bout_labels[: round(RATE_HZ / 2)] = UNLABELLED
        labels.append(bout_labels)
    signal = np.concatenate(signals).astype(np.float32)
    return Recording(str(number), f"take{number}", RATE_HZ, CHANNELS, signal, np.hstack(labels))


def _bout(
    rng: np.random.Generator,
    n_samples: int,
    worn: "scipy.spatial.transform.Rotation",
    tilt_deg: float,
    steps_hz: float,
    bounce: float,
) -> NDArray[np.float64]:
    phase = 2 * np.pi * (steps_hz * np.arange(n_samples) / RATE_HZ + rng.random())
    sway = np.column_stack([np.sin(phase), 0.3 * np.sin(phase / 2), 0.5 * np.cos(phase)])
    device = worn * scipy.spatial.transform.Rotation.from_euler("y", tilt_deg, degrees=True)
    acc = device.apply(bounce * sway + [STANDARD_GRAVITY, 0, 0]) + rng.normal(0, 0.15, sway.shape)
    gyro = device.apply(0.2 * bounce * sway[:, ::-1]) + rng.normal(0, 0.03, sway.shape)
    return np.hstack([acc, gyro])


REST = "standing"
UPSIDE_DOWN = np.array([-1, 1, -1] * 2, np.float32)


def example_tables() -> dict[str, pd.DataFrame]:
    """The study's tables by file name, in the plain form of docs/own-data.md."""
    *people, new = simulate().recordings
    tables = {f"people/simulated{person.subject}.csv": _table(person) for person in people}
    tables["new.csv"] = _table(new).drop(columns=["subject", "label"])
    tables["mislabelled.csv"] = _table(new).replace({"label": {"running": "laying"}})

    other = simulate_person(N_SUBJECTS + 1)
    turned = _table(replace(other, signal=other.signal * UPSIDE_DOWN))
    labels = turned.label.fillna("rest")
    bout = pd.Series(np.diff(other.labels < 0, prepend=False) & (other.labels < 0)).cumsum()
    is_first = bout == bout.groupby(labels).transform("min")
    for name, rows in {"minute": is_first, "later": ~is_first}.items():
        part = turned.assign(label=labels)[rows]
        tables[f"turned/{name}.csv"] = part.assign(time=turned.time[: len(part)].to_numpy())
    return tables


def _table(person: Recording) -> pd.DataFrame:
    table = replace(simulate(), recordings=(person,)).to_frame().drop(columns="recording")
    labels = table.label.bfill()
    return table.assign(
        subject="simulated" + table.subject, label=labels.mask(labels == REST)
    ).round(4)
