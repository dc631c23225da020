"""The tutorial's simulated study, in which standing about between activities has no label."""

from dataclasses import replace

import numpy as np
import pandas as pd

from har.datasets.demo import N_SUBJECTS, simulate, simulate_person
from har.recording import Recording

REST = "standing"
UPSIDE_DOWN = np.array([-1, 1, -1] * 2, np.float32)


def example_tables() -> dict[str, pd.DataFrame]:
    """The study's tables by file name, in the plain form of docs/own-data.md."""
    *people, new = simulate().recordings
    tables = {f"people/simulated{person.subject}.csv": _table(person) for person in people}
    tables["new.csv"] = _table(new).drop(columns=["subject", "label"])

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
