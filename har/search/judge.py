"""Reads the trials' stored validation results, to race them and to choose the winner."""

from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from statistics import fmean

import numpy as np

from har.config.sweep_settings import FINAL_STAGE
from har.errors import InputError
from har.evaluation import metrics
from har.evaluation.calibration import TimelineSample, calibrated, fit_temperature, joined
from har.evaluation.metrics import Confusion
from har.experiment.stored_outcomes import load_validation
from har.search import evidence
from har.search.ensembling import choose_mix
from har.search.evidence import Evidence, Lead
from har.search.spec import SearchSpec
from har.search.stages import Trial, ranked, trial_record, winner
from har.tracking.record import Record


@dataclass(frozen=True)
class Choice:
    best: Trial  # the winner, or an ensemble's heaviest member
    members: Mapping[int, float] = field(default_factory=dict)  # an ensemble's weights, by trial
    is_default: bool = False
    lead: Lead | None = None  # over the defaults: the winner's, or its best challenger's
    over_best_member: tuple[float, float] | None = None  # both scores, on the people who chose


class Judge:
    def __init__(self, spec: SearchSpec, record: Record) -> None:
        self._spec, self._sweep, self._record = spec, spec.sweep, record
        objective = spec.sweep.objective.removeprefix("val/")
        self._view = "timeline" if objective.startswith("timeline_") else "examples"
        if spec.sweep.scores_events:
            self._view = "events"
        self._score = objective.removeprefix("timeline_")
        self._of_complete: dict[int, Evidence | None] = {}

    def evidence(self, trial: Trial) -> Evidence | None:
        """A trial's validation results. None if they are lost, or its release stored none."""
        if trial.state != "COMPLETE":
            return self._read(trial)
        if trial.number not in self._of_complete:
            self._of_complete[trial.number] = self._read(trial)
        return self._of_complete[trial.number]

    def _read(self, trial: Trial) -> Evidence | None:
        record = trial_record(self._record, trial.number)
        fits = sorted(
            (fit for fit in record.children() if fit.is_finished()),
            key=lambda fit: (fit.read()["seed"], fit.read()["fold"]),
        )
        try:
            stored = [load_validation(fit.folder, self._view) for fit in fits]
        except InputError:
            return None
        if not stored:
            return None
        by_person: dict[str, list[Confusion]] = defaultdict(list)
        for confusions, _ in stored:
            for person, confusion in confusions.items():
                by_person[person].append(confusion)
        n_folds, results = len(record.read()["folds"]), [fit.read() for fit in fits]
        return Evidence(
            {person: np.sum(own, axis=0) for person, own in by_person.items()},
            joined([_calibrated(sample) for _, sample in stored[:n_folds]]),
            fit_s=fmean(result["train_seconds"] for result in results),
            score_s=sum(result["score_seconds"] for result in results[:n_folds]),
            is_self_fitting=results[0]["self_fitting"],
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
        return evidence.can_still_matter(own, leader, self._score, may_join=may_join)

    def choose(self, trials: Sequence[Trial]) -> Choice:
        defaults = [t for t in trials if t.point == self._spec.default_point and t.state != "FAIL"]
        best = winner(trials)
        if best is None:  # time ran out
            return Choice(defaults[0], is_default=True)
        if self._sweep.minimises:  # a loss is not kept for each person
            return Choice(best, is_default=best in defaults)
        challenge = self._ensemble(trials, defaults) or self._single(best, trials, defaults)
        if challenge.is_default or not self._sweep.keep_default or not defaults:
            return challenge
        luck = evidence.LUCK_FOR_ENSEMBLE if challenge.members else evidence.LUCK_FOR_SINGLE
        if challenge.lead and challenge.lead.is_convincing(luck):
            return challenge
        return Choice(winner(defaults) or defaults[0], is_default=True, lead=challenge.lead)

    def _single(self, best: Trial, trials: Sequence[Trial], defaults: Sequence[Trial]) -> Choice:
        if best in defaults:
            return Choice(best, is_default=True)
        # A finalist is compared with the defaults as a finalist, or else by their first trials.
        for own in (best, trials[best.repeats_trial or best.number]):
            for default in ranked(defaults):
                ours, theirs = self.evidence(own), self.evidence(default)
                if ours and theirs and own.kind[0] == default.kind[0]:
                    lead = evidence.lead_over(ours.by_person, theirs.by_person, self._score)
                    return Choice(best, lead=lead)
        return Choice(best)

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
        alone = evidence.confusions_by_person(samples[min(order)])
        leads = (
            evidence.lead_over(
                mix.out_of_bag, evidence.confusions_by_person(own.sample), self._score
            )
            # If time cut the defaults short, on the folds that they got through.
            for trial in (*ranked(defaults), *defaults)
            if trial.stage != FINAL_STAGE and (own := self.evidence(trial))
        )
        return Choice(
            found[order[0]][0],
            {found[at][0].number: round(float(mix.weights[at]), 3) for at in order},
            lead=next(leads, None),
            over_best_member=(
                metrics.headline(mix.chosen_on, self._score),
                evidence.pooled_score(alone, list(alone), self._score),
            ),
        )


def _calibrated(sample: TimelineSample) -> TimelineSample:
    """`sample` with its probabilities calibrated, as in the fit's bundle and so in an ensemble."""
    temperature = fit_temperature(sample)
    return sample._replace(probabilities=calibrated(sample.probabilities, temperature))
