import pytest

from har.importer.rules.notes import Notes
from har.reporting.audit.checks import Finding, grouped
from har.reporting.audit.clock import Clock


@pytest.mark.parametrize(
    "place",
    [
        "/my study/v1.2/{}.csv",
        "study.zip: day one/{}.csv.gz",
        r"C:\study\{}.txt",
        "book.xlsx, sheet {}",
        "study/{}",
    ],
)
def test_messages_that_differ_in_file_and_numbers_are_one_line(place):
    files = [place.format(name) for name in ("ann", "ben", "cy", "di", "ed")]
    texts = [
        f"{file}: gravity measures {-(1.5**i)} in 'x'. Mend it." for i, file in enumerate(files)
    ]
    other = f"{files[0]}: it is empty."
    first, second = grouped(map(Finding.of_message, [*texts, other, other]))
    assert first.line == f"{texts[0]} Found in 5 files: {', '.join(files[:3])} and 2 more."
    assert first.rest == texts[1:]
    assert (second.line, second.rest) == (other, [])


def test_advice_that_repeats_the_files_name_is_grouped_too():
    texts = [f"a/{n}.csv has no sensor. Put `files: {{{n}.csv: x}}`." for n in ("b c", "d e", "f")]
    assert len(grouped(map(Finding.of_message, texts))) == 1


def test_times_follow_a_change_of_clocks():
    change_s = 1_711_846_800  # 2024-03-31 01:00 UTC, when Berlin skips an hour
    clock = Clock(lambda time_s: time_s + (7200 if time_s >= change_s else 3600))
    assert clock.span(change_s - 60, change_s + 60) == "2024-03-31 01:59:00 to 03:01:00"
    ticks = clock.ticks(change_s - 7200, change_s + 3600)
    assert [text for _, text in ticks] == [
        "31 Mar 00:00",
        "00:30",
        "01:00",
        "01:30",
        "03:00",
        "03:30",
    ]


def test_a_tally_names_its_worst_file_after_the_first():
    notes, later = Notes(), Notes()
    notes.count("Dropped rows: {}", 2, "a.csv", 7)
    for name, amount in (("b.csv", 30), ("c.csv", 40), ("b.csv", 20)):
        later.count("Dropped rows: {}", amount, name)
    notes.add(later)
    assert notes.counts == ["Dropped rows: 92. In 3 files; first: a.csv, line 7; most (50): b.csv"]
