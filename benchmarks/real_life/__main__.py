"""Models on what real recordings hold. Each step can be stopped and repeated.

python -m benchmarks.real_life run [PART...]   # adds what is missing to results.csv
python -m benchmarks.real_life table           # writes the tables in docs/results.md

The parts gym and rest take `--model`, and `--task` picks one row of a part.
"""

import argparse
import importlib
import warnings

import torch

from benchmarks import ledger, pages
from benchmarks.real_life.rows import RESULTS, table
from har.process import keep_freed_memory

OF_ANY_MODEL = ("gym", "rest")
PARTS = (*OF_ANY_MODEL, "unknown", "devices", "adaptation", "labels")


def run(part: str, seed: int, model: str, task: str | None) -> None:
    module = importlib.import_module(f"benchmarks.real_life.{part}")
    for job in module.jobs(f"model={model}") if part in OF_ANY_MODEL else module.jobs():
        if task not in (None, job.task):
            continue
        key = {"part": part, "task": job.task, "method": job.method, "seed": str(seed)}
        if seed < (job.n_seeds or seed + 1) and not ledger.has_row(RESULTS, key):
            figures = {name: f"{value:.2f}" for name, value in job.measure(seed).items()}
            ledger.add_rows(RESULTS, [key | {"figure": k, "value": v} for k, v in figures.items()])
            print(*key.values(), figures, flush=True)


def main() -> None:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("step", choices=["run", "table"])
    parser.add_argument("parts", nargs="*", metavar="PART", help=", ".join(PARTS))
    parser.add_argument("--seeds", type=int, default=2)
    parser.add_argument("--model", default="stack", help="its name, and any further overrides")
    parser.add_argument("--task")
    arguments = parser.parse_intermixed_args()
    if unknown := set(arguments.parts) - set(PARTS):
        parser.error(f"there is no part {unknown.pop()}")
    if arguments.step == "table":
        for part in PARTS:
            rows = [row for row in ledger.read_rows(RESULTS) if row["part"] == part]
            pages.rewrite(pages.DOCS / "results.md", part, lambda _, rows=rows: table(rows))
        return
    torch.set_num_threads(1)
    keep_freed_memory()
    warnings.simplefilter("ignore")  # of what the readers left out
    for seed in range(arguments.seeds):
        for part in arguments.parts or PARTS:
            run(part, seed, arguments.model, arguments.task)


if __name__ == "__main__":
    main()
