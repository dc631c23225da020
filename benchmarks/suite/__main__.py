"""The yardstick for models and searches. Each step can be stopped and repeated.

    python -m benchmarks.suite score METHOD...     # adds rows to results.csv, on an idle machine
    python -m benchmarks.suite rescore METHOD...   # scores their stored models again, untimed
    python -m benchmarks.suite table [METHOD...]   # writes the tables in the README and the docs
    python -m benchmarks.suite candidates          # fits them; start it once per core
    python -m benchmarks.suite rules               # replays rules for choosing on them
    python -m benchmarks.suite portfolios          # learns portfolios.yaml from them

Only `score` and `rescore` read test people.
"""

import argparse
from collections.abc import Sequence
from contextlib import suppress
from itertools import product
from statistics import fmean

import yaml
from filelock import FileLock, Timeout

from benchmarks import ledger, pages
from benchmarks.releases import ROOT
from benchmarks.suite import candidates, replay, scoring, table
from benchmarks.suite.methods import METHODS, PORTFOLIOS
from benchmarks.suite.tasks import TASKS, Task
from har import files
from har.data.cache import cache_folder
from har.process import keep_freed_memory

STEPS = "score", "rescore", "table", "candidates", "rules", "portfolios"
SCORED = "scored"  # marks the folder of a row that was written


def show_rules(replays: list[replay.Replay]) -> None:
    by_task = list(map(replay.rules, replays))
    print(f"| Rule | {' | '.join(each.task.name for each in replays)} | Mean |")
    for rule in by_task[0]:
        scores = [own[rule] for own in by_task]
        print(f"| {rule} | {' | '.join(f'{s:.1f}' for s in (*scores, fmean(scores)))} |")


def write_portfolios(replays: list[replay.Replay]) -> None:
    learner, sources = replay.PortfolioLearner(replays), dict.fromkeys(t.source for t in TASKS)
    learnt = {"all": learner.learn()} | {f"without {s}": learner.learn(s) for s in sources}
    text = yaml.safe_dump(learnt, sort_keys=False, default_flow_style=None, width=100)
    files.write_text(PORTFOLIOS, "# Made by `python -m benchmarks.suite portfolios`.\n" + text)


def score(task: Task, method: str, seed: int, *, only_stored: bool = False) -> None:
    """Add a row that is missing, or with `only_stored` renew one whose models are still there."""
    key = {"task": task.name, "method": method, "seed": str(seed)}
    folder = cache_folder() / "suite" / task.name / f"{method} {seed}"
    with suppress(Timeout), FileLock(folder.with_name(f"{folder.name}.lock"), timeout=0):
        if only_stored:
            if not scoring.has_run(task, folder):
                return
        elif ledger.has_row(table.RESULTS, key):
            return
        else:
            if (folder / SCORED).exists():  # its row was deleted, to have it measured anew
                files.remove(folder)
            scoring.run_missing(task, method, seed, folder)
        row = key | scoring.scored(task, folder)
        ledger.add_rows(table.RESULTS, [row], instead_of=key)
        (folder / SCORED).touch()
        print(row, flush=True)


def write_tables(methods: Sequence[str]) -> None:
    """The table of decoding is of the first method."""
    rows, names = ledger.read_rows(table.RESULTS), [task.name for task in TASKS]
    scores = table.by_method(rows, names, methods)
    decoding = table.of_decoding(rows, names, methods[0])
    print(scores, decoding, sep="\n")
    for page in (ROOT / "README.md", pages.DOCS / "results.md"):
        pages.rewrite(page, "suite", lambda _: scores)
    pages.rewrite(pages.DOCS / "results.md", "decoding", lambda _: decoding)


def main() -> None:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("step", choices=STEPS)
    parser.add_argument("methods", nargs="*", metavar="METHOD", help=", ".join(METHODS))
    parser.add_argument("--seeds", type=int, default=1)
    parser.add_argument("--task", action="append", choices=[task.name for task in TASKS])
    arguments = parser.parse_intermixed_args()
    if unknown := set(arguments.methods) - METHODS.keys():
        parser.error(f"there is no method {unknown.pop()}")
    tasks = [task for task in TASKS if task.name in (arguments.task or [task.name])]
    if arguments.step in ("score", "rescore"):
        for seed, method, task in product(range(arguments.seeds), arguments.methods, tasks):
            score(task, method, seed, only_stored=arguments.step == "rescore")
    elif arguments.step == "table":
        write_tables(arguments.methods or table.SHOWN)
    elif arguments.step == "candidates":
        keep_freed_memory()
        for task, name in product([task for task in tasks if task.spare], candidates.CANDIDATES):
            candidates.measure(task, name)
    else:
        replays = [replay.Replay(task) for task in tasks if task.spare]
        (show_rules if arguments.step == "rules" else write_portfolios)(replays)


if __name__ == "__main__":
    main()
