"""Reads the trials' stored validation results, to race them and to choose the winner."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from itertools import product, takewhile
from statistics import fmean

import numpy as np

from har.config.sweep_settings import FINAL_STAGE
from har.errors import InputError
from har.evaluation import metrics
from har.evaluation.calibration import TimelineSample, fit_temperature, joined
from har.evaluation.metrics import Confusion
from har.inference.decoding import calibrated
from har.runs.outcomes import load_validation
from har.runs.record import Record
from har.runs.result import read_result
from har.search import racing
from har.search.proposing import Trial, ranked, trial_record, winner
from har.search.racing import FEWEST_PEOPLE, ByPerson, Evidence, Lead
from har.search.space import Point, as_overrides, distinct
from har.search.spec import SearchSpec
from har.search.stacking import choose_mix


@dataclass(frozen=True)
class Choice:
    best: Trial  # the winner, or an ensemble's heaviest member
    members: Mapping[int, float] = field(default_factory=dict)  # an ensemble's weights, by trial
    is_default: bool = False
    lead: Lead | None = None  # over the defaults: the winner's, or its best challenger's
    over_best_member: tuple[float, float] | None = None  # both scores, on the people who chose


class Judge:
    def __init__(self, spec: SearchSpec, record: Record, n_folds: int) -> None:
        self._n_folds = n_folds
        self._spec, self._sweep, self._record = spec, spec.sweep, record
        objective = spec.sweep.objective.removeprefix("val/")
        self._view = "timeline" if objective.startswith("timeline_") else "examples"
        if spec.sweep.scores_events:
            self._view = "events"
        self._score = objective.removeprefix("timeline_")
        self._of_complete: dict[int, Evidence | None] = {}

    def evidence(self, trial: Trial) -> Evidence | None:
        """A trial's validation results. None if it has none yet, or its release stored none."""
        if trial.state != "COMPLETE":
            return self._read(trial)
        if trial.number not in self._of_complete:
            self._of_complete[trial.number] = self._read(trial)
        return self._of_complete[trial.number]

    def _read(self, trial: Trial) -> Evidence | None:
        record = trial_record(self._record, trial.number)
        fits = [record.fit(*place) for place in product(range(trial.seeds), range(self._n_folds))]
        if trial.state != "COMPLETE":  # it has got through the first few
            fits = list(takewhile(Record.is_finished, fits))
        try:
            results = [read_result(fit) for fit in fits]
            if not results or any(result.score_seconds is None for result in results):
                return None
            stored = [load_validation(fit.folder, self._view) for fit in fits]
        except InputError as error:
            error.add_note(
                f"The winner cannot be chosen without trial {trial.number}'s results. If they are "
                "gone for good, search again under another sweep.name."
            )
            raise
        by_seed: list[dict[str, Confusion]] = []
        for index, (confusions, _) in enumerate(stored):
            if index % self._n_folds == 0:
                by_seed.append({})
            by_seed[-1] |= confusions
        return Evidence(
            by_seed,
            joined([_calibrated(sample) for _, sample in stored[: self._n_folds]]),
            fit_s=fmean(result.train_seconds for result in results),
            score_s=sum(result.score_seconds or 0 for result in results[: self._n_folds]),
            is_self_fitting=results[0].self_fitting,
        )

    def can_still_matter(self, trial: Trial, trials: Sequence[Trial]) -> bool:
        """Whether a running trial gets its next fold."""
        rivals = [other for other in ranked(trials) if other.kind == trial.kind]
        is_spared = trial.stage == FINAL_STAGE or trial.point == self._spec.default_point
        if is_spared or not rivals or trial.seeds > 1 or self._sweep.minimises:
            return True
        own, leader = self.evidence(trial), self.evidence(rivals[0])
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
                if (ours := self.evidence(own)) and (theirs := self.evidence(default)):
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
        found = [(t, own.sample) for t in drawn if (own := self.evidence(t))]
        if len(found) < 2 or not len(found[0][1].true):
            return None
        samples = [sample for _, sample in found]
        mix = choose_mix(samples, self._score, self._spec.most_members, self._spec.settings.seed)
        order = [at for at in np.argsort(-mix.weights, kind="stable") if mix.weights[at]]
        if len(order) == 1:
            return None
        alone = racing.confusions_by_person(samples[min(order)])
        leads = (
            self._lead([mix.out_of_bag], [racing.confusions_by_person(own.sample)], trials)
            # If time cut the defaults short, on the folds that they got through.
            for trial in sorted(defaults, key=lambda trial: trial.state != "COMPLETE")
            if trial.stage != FINAL_STAGE and (own := self.evidence(trial))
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


def _calibrated(sample: TimelineSample) -> TimelineSample:
    """`sample` with its probabilities calibrated, as in the fit's bundle and so in an ensemble."""
    temperature = fit_temperature(sample)
    return sample._replace(probabilities=calibrated(sample.probabilities, temperature))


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
