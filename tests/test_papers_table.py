from benchmarks import papers
from benchmarks.real_life import rows as real_life
from har.config.compose import compose_config
from har.config.overrides import key_of


def test_a_row_counts_as_a_reproduction_only_with_the_papers_own_recipe():
    for row in [row for row in papers.read_rows() if row.section != "same people"]:
        keys = set(map(key_of, row.overrides.split()))
        is_whole = "paper" in keys and keys <= {"paper", "model"}
        assert is_whole == (row.section == "reproductions")
        assert compose_config(row.overrides.split())


def test_the_rows_on_the_same_people_have_one_dataset_and_split():
    met = set()
    for row in [row for row in papers.read_rows() if row.section == "same people"]:
        config = compose_config([w for w in row.overrides.split() if not w.startswith("sweep")])
        met.add((config["dataset"]["name"], *map(str, map(config["split"].get, ("val", "test")))))
    assert met == {("sbhar", "[28, 29, 30]", "[22, 23, 24, 25, 26, 27]")}


def test_the_table_averages_the_seeds_and_shows_what_was_not_run():
    rows = [papers.Row("reproductions", name, f"paper={name}", 1, published=99) for name in "ab"]
    costs = dict.fromkeys([*papers.SCORES, "train_minutes", "size_kb", "latency_ms"], "1")
    results = [
        costs | {"overrides": "paper=a", "accuracy": score, "epochs": epochs}
        for score, epochs in [("70", "5"), ("90", "7")]
    ]
    assert papers.table(rows, results).splitlines()[2:] == [
        "| a | accuracy | 99.0 | 80.0 ± 14.1 | 2 | 5 to 7 | `paper=a` |",
        "| b | accuracy | 99.0 | not run |  |  | `paper=b` |",
    ]


def test_a_table_of_real_life_names_the_settings_only_where_they_differ():
    rows = [
        {"task": task, "method": "m", "figure": "gain", "value": value}
        for task, value in [("a", "1"), ("b", "-2"), ("a", "3")]
    ]
    assert real_life.table(rows).splitlines()[2:] == ["| a | 2.0 ± 1.4 |", "| b | -2.0 |"]
    assert real_life.table([*rows, rows[1] | {"method": "n"}]).endswith("| b | `n` | -2.0 |\n")
