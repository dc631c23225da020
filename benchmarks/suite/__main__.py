"""The yardstick for searches. Each step can be stopped and repeated.

    python -m benchmarks.suite candidates        # fits them; start it once per core
    python -m benchmarks.suite rules             # replays rules for choosing on them
    python -m benchmarks.suite portfolios        # learns portfolios.yaml from them
    python -m benchmarks.suite score METHOD...   # adds rows to results.csv, on an idle machine
    python -m benchmarks.suite table             # writes the table in the README and the docs

Only `score` reads test people.
"""

import argparse
from contextlib import suppress
from itertools import product
from statistics import fmean

import yaml
from filelock import FileLock, Timeout

from benchmarks import ledger, pages
from benchmarks.releases import ROOT
from benchmarks.suite import candidates, replay, table
from benchmarks.suite.methods import METHODS, PORTFOLIOS
from benchmarks.suite.tasks import TASKS, Task
from har import files
from har.data.cache import cache_folder
from har.process import keep_freed_memory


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


def score(task: Task, method: str, seed: int) -> None:
    """A row that was stopped starts again, so that its time is that of one command."""
    key = {"task": task.name, "method": method, "seed": str(seed)}
    home = cache_folder() / "suite" / task.name / f"{method} {seed}"
    with suppress(Timeout), FileLock(home.with_name(f"{home.name}.lock"), timeout=0):
        if not ledger.has_row(table.RESULTS, key):
            files.remove(home)
            home.mkdir()
            found = METHODS[method](task, seed, home)
            row = {"score": f"{found.score:.2f}", "seconds": f"{found.seconds:.0f}"}
            ledger.add_rows(table.RESULTS, [key | row | {"note": found.note}])
            print(key | row, found.note, flush=True)


def main() -> None:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("step", choices=["candidates", "rules", "portfolios", "score", "table"])
    parser.add_argument("methods", nargs="*", metavar="METHOD", help=", ".join(METHODS))
    parser.add_argument("--seeds", type=int, default=1)
    parser.add_argument("--task", action="append", choices=[task.name for task in TASKS])
    arguments = parser.parse_args()
    if unknown := set(arguments.methods) - METHODS.keys():
        parser.error(f"there is no method {unknown.pop()}")
    tasks = [task for task in TASKS if task.name in (arguments.task or [task.name])]
    if arguments.step == "score":
        for seed, method, task in product(range(arguments.seeds), arguments.methods, tasks):
            score(task, method, seed)
    elif arguments.step == "table":
        text = table.table(ledger.read_rows(table.RESULTS), [task.name for task in TASKS])
        for page in (ROOT / "README.md", pages.DOCS / "results.md"):
            pages.rewrite(page, "suite", lambda _: text)
    elif arguments.step == "candidates":
        keep_freed_memory()
        for task, name in product([task for task in tasks if task.spare], candidates.CANDIDATES):
            candidates.measure(task, name)
    else:
        replays = [replay.Replay(task) for task in tasks if task.spare]
        (show_rules if arguments.step == "rules" else write_portfolios)(replays)


if __name__ == "__main__":
    main()
