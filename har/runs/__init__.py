"""Runs: their plan, their fits, and the folder that records them.

Start at `run.run_experiment`. It takes a `Plan` from `plan.make_plan`, which checks the settings
against the data, trains and scores each fit through `fits`, and writes the scores through `tables`.
A `record` is the folder, and `result` its fields. `resume` says whether stored work may go on, and
`lookup` finds what a user calls RUN.
"""

from collections.abc import Sequence


def main(argv: Sequence[str] | None = None) -> int:
    """The command `har runs`, which shares this package's name."""
    from har.cli import runs

    return runs.main(argv)
