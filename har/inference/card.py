"""What a bundle says about itself, beside what it computes."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field

from har.signals.profile import Profile

OWN_DATA = {"csv", "arrays"}


def source_of(dataset_name: str) -> str:
    """The group within which a subject's name means one person.

    Two published datasets both have a subject 1, but a user's files and arrays may hold the same.
    """
    return "csv" if dataset_name in OWN_DATA else dataset_name


@dataclass(frozen=True)
class Card:
    temperature: float = 1.0  # fitted on validation subjects
    final: bool = False  # fitted on everyone
    scores: Mapping[str, float] = field(default_factory=dict)  # on test subjects, never validation
    tags: Sequence[str] = ()  # of its run: leaky, same_people, simulated, transductive; adapted
    subjects: Sequence[str] = ()  # that it was trained or validated on
    adapted_to: Sequence[str] = ()  # the subjects whose labels it was adapted with
    dataset: str = ""  # the name of the one that they belong to
    # By `source_of`: the people of `also_train_on`, and those whom `init` had learnt from.
    other_subjects: Mapping[str, Sequence[str]] = field(default_factory=dict)
    unlabelled: str = ""  # the class that stood for unlabelled time, if any
    least_s: Sequence[float] = ()  # the shortest bout of each class, if timelines are decoded
    profile: Profile = field(default_factory=dict)  # of the training signal

    def people(self, if_unnamed: str) -> dict[str, list[str]]:
        """All whom the model has learnt from, by source. Release 0.1.0 named no dataset."""
        known = {source: list(own) for source, own in self.other_subjects.items()}
        known.setdefault(source_of(self.dataset or if_unnamed), []).extend(self.subjects)
        return known

    def summary(self) -> str:
        if "adapted" in self.tags:
            return "This model was adapted, and has no score. Get one with har.evaluate."
        if not self.scores:
            return "This model has no score on people it has not seen."
        scores = (
            f"accuracy {self.scores['test/timeline_accuracy']:.1%} and macro-F1 "
            f"{self.scores['test/timeline_macro_f1']:.1%}, sample by sample"
        )
        whom = "people seen in training" if "leaky" in self.tags else "unseen people"
        if "same_people" in self.tags:
            whom = "other sessions of the people it was trained on"
        note = f" ({', '.join(self.tags)})" if self.tags else ""
        if self.final:
            return (
                "This model was fitted on everyone, so its score comes from the held-out fits: "
                f"{scores}, on {whom}{note}."
            )
        return f"On {whom}, this model's run had {scores}{note}."
