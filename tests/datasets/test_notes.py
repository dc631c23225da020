import numpy as np
import pandas as pd
import pytest

import har
from har.datasets.loading import load_dataset
from tests.releases.storing import person


def untidy(index):
    """With a gap, a row that is not a number, and rows out of order."""
    table = person(index).assign(time=np.arange(1000) / 25, subject=f"p{index}")
    table.loc[500:, "time"] += 60
    table.loc[20, "acc_x"] = np.nan
    return table.iloc[[*range(100), 101, 100, *range(102, 1000)]]


def test_repairs_are_one_warning_and_a_likely_mistake_keeps_its_own():
    table = pd.concat([untidy(0), untidy(1), untidy(2).assign(label=None)])
    with pytest.warns(UserWarning, match="no label|Gaps") as told:
        har.read(table)
    mistake, repairs = (str(own.message) for own in told)
    assert mistake.startswith("Recordings with no label: 1")
    for part in ("is cut: 3.", "fit the header: 3.", "har.audit"):
        assert part in repairs


def test_a_label_table_for_each_file_is_one_line(tmp_path, printed):
    for index in range(4):
        table = person(index).drop(columns="label").assign(time=np.arange(1000) / 25)
        table.assign(subject=f"p{index}").to_csv(tmp_path / f"p{index}.csv", index=False)
        rows = f"start,end,label\n0,{5 + index},walking\n10,20,sitting\n"
        (tmp_path / f"p{index}_labels.csv").write_text(rows)
    load_dataset("csv", path=str(tmp_path))
    (line,) = (own for own in printed.readouterr().out.splitlines() if "lands on" in own)
    assert line.endswith("(3 more alike; har.audit has the details)")
