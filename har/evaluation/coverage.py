"""Whether there are enough people, overall and in each class, for an honest score."""

from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence

from har.recording import UNLABELLED, Dataset, label_runs

N_PARTS = 3  # of a split, each of which needs a subject


def too_few_subjects(subjects: Sequence[str]) -> Iterator[str]:
    if len(subjects) < N_PARTS:
        yield (
            f"The data has only the subject{'s' * (len(subjects) > 1)} {' and '.join(subjects)}. "
            "A score on unseen people needs three: to train, to choose the epoch, and to test. "
            "Record more people. Meanwhile split=sessions holds out later recordings, which "
            "scores the model for these people alone."
        )


def lone_classes(dataset: Dataset) -> Iterator[str]:
    people = defaultdict(set)
    for recording in dataset.recordings:
        for label in set(label_runs(recording.labels)[:, 2].tolist()) - {UNLABELLED}:
            people[label].add(recording.subject)
    return classes_of_one_person(people, dataset.classes, len(dataset.subjects))


def classes_of_one_person(
    people: Mapping[int, set[str]], classes: Sequence[str], n_subjects: int
) -> Iterator[str]:
    """Warn of each class that only one subject has. `people` holds the subjects by class index."""
    for label, subjects in sorted(people.items()):
        if len(subjects) == 1 < n_subjects:
            yield (
                f"Only subject {min(subjects)} has '{classes[label]}', so it is either "
                "never learnt or never tested. Record it from more people, or merge or drop it "
                "with dataset.classes."
            )
