"""A column such as `action` beside classes in the paths."""

import pytest

from tests.importer.making import plain, read


@pytest.mark.parametrize(
    ("column", "values", "classes"),
    [
        ("action", [1, 2, 1, 2], ("sitting", "walking")),
        ("activity_type", ["daily"] * 4, ("sitting", "walking")),
        ("action", [1, 2, 2, 3], ("1", "2", "3")),
        ("action", ["go", "stay"] * 2, ("go", "stay")),
        ("label", [1, 2, 1, 2], ("1", "2")),
    ],
)
def test_the_paths_name_the_classes_that_it_only_numbers(column, values, classes, tmp_path):
    names = [f"{who}/{what}.csv" for who in ("anna", "ben") for what in ("walking", "sitting")]
    files = {
        name: plain(start_s=at / 7).drop(columns=["subject", "label"]).assign(**{column: value})
        for at, (name, value) in enumerate(zip(names, values, strict=True))
    }
    assert read(tmp_path, files)[0].classes == classes
