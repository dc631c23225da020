from benchmarks import records
from har.config.compose import compose_config
from har.config.settings import Settings
from har.validation import checked


def test_every_row_composes_and_only_references_and_loso_have_one_seed():
    for row in records.read_rows():
        if row.exam.endswith("folds") or row.model == "streamnet, 3 s":
            settings = checked(Settings, compose_config(row.overrides))
            assert (settings.repeats == 1) == (bool(row.budget_s) or settings.split.name == "loso")


def test_the_table_keeps_rows_from_elsewhere_and_lists_the_rest(home):
    here, elsewhere, nowhere = (records.Row("Exam", name, [], None) for name in "abc")
    scores = dict.fromkeys([*records.COLUMNS.values(), "unspliced_accuracy"], 0.9)
    here.record.create(
        kind="run",
        name="",
        tags={},
        metrics={f"test/{k}": v for k, v in (scores | {"spliced_accuracy": 0.88}).items()},
        metrics_std={"test/macro_f1": 0.01},
        intervals={"test/macro_f1": [0.8, 0.95]},
        context_s=3,
    )
    here.record.end("finished")
    old = "| **Exam** | |\n| a | outdated |\n| b | kept |\n| **Other** | |\n| c | not ours |"
    assert records.table([here, elsewhere, nowhere], old).splitlines()[3:] == [
        "| a | 3.0 | 90.0 ± 1.0 (80.0 to 95.0) | 90.0 | 90.0 | 90.0 | 2.0 |",
        "| b | kept |",
        "",
        "Not run:",
        "",
        "- Exam: c",
    ]
