"""The sentence with which a run ends."""

import pytest

from har import train
from har.runs.result import HEADLINE, Result
from tests.support import QUICK


def headline(people=(0.7, 0.9), tags=(), **fields):
    subjects = {str(at): {"timeline_macro_f1": own} for at, own in enumerate(people)}
    fields = {"metrics": {HEADLINE: 0.8}, "per_subject": {"test": subjects}} | fields
    about = {"id": "1", "kind": "run", "name": "a", "status": "finished", "started": ""}
    return Result(**about, tags=dict.fromkeys(tags, "true"), **fields).headline


def test_it_has_the_interval_or_else_the_range():
    assert headline(intervals={HEADLINE: (0.75, 0.84)}) == (
        "On new people, expect a timeline macro-F1 of 80.0% (95% interval: 75.0 to 84.0)."
    )
    assert "over only 2; a new person alone had 70.0 to 90.0" in headline()
    assert "from one new person" in headline(people=[0.8])
    assert headline(metrics={}).startswith("Nobody was tested")


@pytest.mark.parametrize(
    ("tag", "caveat"),
    [("leaky", "seen in training"), ("same_people", "not on new"), ("simulated", "simulated")],
)
def test_it_claims_new_people_only_where_they_were_tested(tag, caveat):
    said = headline(tags=[tag], intervals={HEADLINE: (0.75, 0.84)})
    assert caveat in said
    assert "new people" not in said


def test_it_comes_before_all_other_scores(home, capsys):
    assert train.main(QUICK) == 0
    out = capsys.readouterr().out
    assert out.index("A timeline macro-F1 of") < out.index("test: timeline") < out.index("val: ")
