"""What won a search, and how sure that is, in plain words."""

from collections.abc import Iterator, Mapping, Sequence

from har.search.evidence import FEWEST_PEOPLE, Lead
from har.search.judge import Choice
from har.search.space import Point, as_overrides
from har.search.spec import SearchSpec
from har.search.stages import Trial

UNLIKELY = 0.05


def describe(point: Point, spec: SearchSpec) -> str:
    """A point in short: its model, if that varies, and all else that differs from the defaults."""
    family = {key: value for key, value in point.items() if key == "model"}
    changed = {} if point == spec.default_point else spec.changed(point)
    return " ".join(as_overrides(family | changed)) or "the defaults"


def verdict(choice: Choice, trials: Sequence[Trial], spec: SearchSpec) -> Iterator[str]:
    best, lead = choice.best, choice.lead
    if choice.members:
        yield f"An ensemble of {len(choice.members)} trials won:"
        for number, weight in choice.members.items():
            yield f"  {weight:4.0%}  trial {number}: {describe(trials[number].point, spec)}"
    elif not choice.is_default:
        yield f"Trial {best.number} won: {describe(best.point, spec)}"
    elif best.state != "COMPLETE" and lead is None:
        yield "Time ran out before the defaults were validated, so they stay. Raise sweep.minutes."
    elif lead is None:
        yield "The defaults won: no other trial was shown to be better."
    elif lead.n_people < FEWEST_PEOPLE:
        yield (
            f"The defaults stay: it takes {FEWEST_PEOPLE} validation people to displace them. Add "
            "people, or take the best score regardless with sweep.keep_default=false."
        )
    else:
        yield "The defaults stay: the evidence against them is too weak."
    if lead:
        who = "The best challenger" if choice.is_default else "It"
        yield from _comparison(who, lead, spec.sweep.objective.removeprefix("val/"))
        if not spec.default_point and lead.challenger < lead.default:
            yield "The defaults did better, but lie outside this space. har.train trains them."
    if choice.over_best_member:
        mixed, alone = (f"{100 * score:.1f}" for score in choice.over_best_member)
        yield (
            "There, each person was scored by weights chosen without them. " * bool(lead)
            + f"With its final weights it has {mixed}, and its best member alone {alone}."
        )
    if lead or not choice.is_default:
        yield "Validation people made this choice, so expect the test scores, not theirs."


def _comparison(who: str, lead: Lead, score: str) -> Iterator[str]:
    yield (
        f"{who} has a {score} of {100 * lead.challenger:.1f} against the defaults' "
        f"{100 * lead.default:.1f} on the same validation people, and is better for "
        f"{lead.n_better} of {lead.n_people}."
    )
    if lead.challenger > lead.default:
        is_sure = lead.n_people >= FEWEST_PEOPLE and lead.luck < UNLIKELY
        judged = "is unlikely to be luck" if is_sure else "could be luck"
        yield (
            f"That lead {judged} (one-sided p = {lead.luck:.2g}, allowing for people, seeds and "
            "the choice among trials)."
        )


def cost_line(costs: Mapping[str, float], of_member: Mapping[str, float]) -> str:
    size, latency = "cost/size_kb", "cost/latency_ms"
    return (
        f"The ensemble takes {costs[latency]:,.1f} ms for a minute of signal and has "
        f"{costs[size]:,.0f} kB; one fit of its best member takes {of_member[latency]:,.1f} ms and "
        f"has {of_member[size]:,.0f} kB."
    )
