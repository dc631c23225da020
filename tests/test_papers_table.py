from benchmarks import papers
from har.config.compose import compose_config
from har.config.overrides import key_of


def test_a_row_counts_as_a_reproduction_only_with_the_papers_own_recipe():
    for row in papers.read_rows():
        keys = set(map(key_of, row.overrides.split()))
        assert ("paper" in keys and keys <= {"paper", "model"}) == (row.differs is None)
        split = compose_config(row.overrides.split())["split"]["name"]
        assert row.leaky == (split == "shuffled")


def test_the_table_averages_finished_runs_and_lists_the_rest(home):
    whole = papers.Row("A", "net", "accuracy", 99.0, "paper=a", 1)
    cut = papers.Row("B", "net", "macro_f1", 98.0, "paper=b", 1, leaky=True, differs="cut")
    unfinished = papers.Row("C", "net", "accuracy", 97.0, "paper=c", 1)
    scores = [[0.8, 0.9, 0.7], [0.95], [0.6], [0.1]]
    variants = [overrides for row in (whole, cut, unfinished) for overrides in row.variants]
    for overrides, values in zip(variants, scores, strict=True):
        for seed, value in enumerate(values):
            record = papers.record_of(overrides, seed)
            metrics = {"test/accuracy": value, "test/macro_f1": value}
            record.create(kind="run", name="", tags={}, metrics=metrics)
            record.child("fits", "0").create(kind="fit", name="", tags={}, epochs=5 + seed)
            record.end("killed" if overrides == ["paper=c"] else "finished")
    lines = papers.table([cut, unfinished, whole]).splitlines()
    assert (
        lines[3]
        == "| A, net | accuracy | 99.0 | 80.0 ± 10.0 | 80.0 ± 10.0 | 3 | 5 to 7 | `paper=a` |"
    )
    assert "Not a reproduction" in lines[4]
    assert lines[5] == "| B, net (cut) | macro f1 | 98.0 | 95.0, leaky | 60.0 | 1 | 5 | `paper=b` |"
    assert lines[7:] == ["Not run:", "", "- C, net (published 97.0): `paper=c`"]
