"""Races candidates, chooses the winner, and words the verdict. It reads and writes no file."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field

import numpy as np

from har.config.sweep_settings import FINAL_STAGE
from har.evaluation import metrics
from har.search import racing
from har.search.candidate import ByPerson, Candidate
from har.search.proposing import Trial, ranked, winner
from har.search.racing import FEWEST_PEOPLE, Lead
from har.search.space import distinct
from har.search.spec import SearchSpec
from har.search.stacking import choose_mix

UNLIKELY = 0.05  # a lead with less chance of being luck is called sure


@dataclass(frozen=True)
class Choice:
    best: Trial  # the winner, or an ensemble's heaviest member
    members: Mapping[int, float] = field(default_factory=dict)  # an ensemble's weights, by trial
    is_default: bool = False
    lead: Lead | None = None  # over the defaults: the winner's, or its best challenger's
    over_best_member: tuple[float, float] | None = None  # both scores, on the people who chose


class Judge:
    def __init__(
        self, spec: SearchSpec, n_folds: int, candidate_of: Callable[[Trial], Candidate | None]
    ) -> None:
        """`candidate_of` gives None for a trial that has no validation results."""
        self._spec, self._sweep, self._n_folds = spec, spec.sweep, n_folds
        self._candidate_of = candidate_of
        self._score = spec.sweep.objective.removeprefix("val/").removeprefix("timeline_")

    def can_still_matter(self, trial: Trial, trials: Sequence[Trial]) -> bool:
        """Whether a running trial gets its next fold."""
        rivals = [other for other in ranked(trials) if other.kind == trial.kind]
        is_spared = trial.stage == FINAL_STAGE or trial.point == self._spec.default_point
        if is_spared or not rivals or trial.seeds > 1 or self._sweep.minimises:
            return True
        own, leader = self._candidate_of(trial), self._candidate_of(rivals[0])
        if own is None or leader is None:
            return True
        may_join = self._spec.most_members > 1
        return racing.can_still_matter(own, leader, self._score, may_join=may_join)

    def choose(self, trials: Sequence[Trial]) -> Choice:
        defaults = [t for t in trials if t.point == self._spec.default_point and t.state != "FAIL"]
        best = winner(trials)
        if best is None:  # time ran out
            return Choice(defaults[0], is_default=True)
        if self._sweep.minimises:  # a loss is not kept for each person
            return Choice(best, is_default=best in defaults)
        challenge = self._ensemble(trials, defaults) or self._single(best, trials, defaults)
        if challenge.is_default or not self._spec.keeps_default or not defaults:
            return challenge
        luck = racing.LUCK_FOR_ENSEMBLE if challenge.members else racing.LUCK_FOR_SINGLE
        if challenge.lead and challenge.lead.is_convincing(luck):
            return challenge
        return Choice(winner(defaults) or defaults[0], is_default=True, lead=challenge.lead)

    def _single(self, best: Trial, trials: Sequence[Trial], defaults: Sequence[Trial]) -> Choice:
        if best in defaults:
            return Choice(best, is_default=True)
        # A finalist is compared with the defaults as a finalist, or else by their first trials.
        for own in (best, trials[best.repeats_trial or best.number]):
            for default in defaults:
                if default.state != "COMPLETE" or own.kind[0] != default.kind[0]:
                    continue
                if (ours := self._candidate_of(own)) and (theirs := self._candidate_of(default)):
                    return Choice(best, lead=self._lead(ours.by_seed, theirs.by_seed, trials))
        return Choice(best)

    def _lead(
        self, ours: Sequence[ByPerson], theirs: Sequence[ByPerson], trials: Sequence[Trial]
    ) -> Lead:
        tried = distinct([t.point for t in trials if t.state != "FAIL"])
        n_challengers = sum(point != self._spec.default_point for point in tried)
        return racing.lead_over(
            ours, theirs, self._score, n_folds=self._n_folds, n_challengers=n_challengers
        )

    def _ensemble(self, trials: Sequence[Trial], defaults: Sequence[Trial]) -> Choice | None:
        if self._spec.most_members == 1:
            return None
        drawn = [trial for trial in ranked(trials) if trial.stage != FINAL_STAGE]
        found = [(t, own.timeline) for t in drawn if (own := self._candidate_of(t))]
        if len(found) < 2 or not len(found[0][1].true):
            return None
        samples = [sample for _, sample in found]
        mix = choose_mix(samples, self._score, self._spec.most_members, self._spec.settings.seed)
        order = [at for at in np.argsort(-mix.weights, kind="stable") if mix.weights[at]]
        if len(order) == 1:
            return None
        alone = racing.confusions_by_person(samples[min(order)])
        leads = (
            self._lead([mix.out_of_bag], [racing.confusions_by_person(own.timeline)], trials)
            # If time cut the defaults short, on the folds that they got through.
            for trial in sorted(defaults, key=lambda trial: trial.state != "COMPLETE")
            if trial.stage != FINAL_STAGE and (own := self._candidate_of(trial))
        )
        return Choice(
            found[order[0]][0],
            {found[at][0].number: round(float(mix.weights[at]), 3) for at in order},
            lead=next(leads, None),
            over_best_member=(
                metrics.headline(mix.chosen_on, self._score),
                racing.pooled_score(alone, list(alone), self._score),
            ),
        )


def verdict(choice: Choice, trials: Sequence[Trial], spec: SearchSpec) -> Iterator[str]:
    best, lead = choice.best, choice.lead
    if choice.members:
        yield f"An ensemble of {len(choice.members)} trials won:"
        for number, weight in choice.members.items():
            yield f"  {weight:4.0%}  trial {number}: {spec.describe(trials[number].point)}"
    elif not choice.is_default:
        yield f"Trial {best.number} won: {spec.describe(best.point)}"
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
