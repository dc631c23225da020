"""`Result`: the fields of `result.json`, which every run, fit and search keeps in its folder.

Read it as `record.result`, and write it with `record.create` and `record.update`. Listing runs
imports this module, so it must not import numpy, pandas or torch.
"""

from typing import Any, Literal

from pydantic import BaseModel, ConfigDict, Field

FORMAT = 1
HEADLINE = "test/timeline_macro_f1"
NAMED_CLASSES = 3  # of those that unlabelled time was called

Kind = Literal["run", "fit", "search"]
Scores = dict[str, int | float]  # by name; counts stay whole numbers


class Stored(BaseModel):
    """Keeps fields that it does not know, so that a rewrite loses nothing of a later release."""

    model_config = ConfigDict(frozen=True, extra="allow", from_attributes=True)

    def as_stored(self) -> dict[str, Any]:
        """The fields that were given, without the defaults of the others."""
        return self.model_dump(by_alias=True, exclude_unset=True)


class People(Stored):
    """The subjects of one fold."""

    train: list[str]
    val: list[str]
    test: list[str]

    @property
    def everyone(self) -> list[str]:
        return [*self.train, *self.val, *self.test]


class Tracking(Stored):
    """The `tracking` settings that a run or search was given."""

    experiment: str | None = None
    name: str | None = None
    tags: dict[str, str] = Field(default_factory=dict)
    register_as: str | None = Field(default=None, alias="register")  # a method of pydantic's
    share_people: bool = False


class Winner(Stored):
    trial: int
    value: float | None
    settings: dict[str, Any]
    members: dict[int, float] = Field(default_factory=dict)  # an ensemble's weights, by trial

    def is_same_model(self, other: "Winner") -> bool:
        return (self.settings, self.members) == (other.settings, other.members)


class FoldWinner(Stored):
    """The winner of one fold of a nested search, with its validation and test `score`."""

    fold: int
    trial: int
    score: str
    val: float
    test: float


class FinalFit(Stored):
    subjects: list[str]
    epochs: int | None  # an ensemble's members each have their own


class Unscored(Stored):
    """The test subjects' time that has no label."""

    share: float
    called: dict[str, float]  # what the model called it, as shares, the largest first

    def in_words(self) -> str:
        share = _percent(self.share).capitalize()
        line = f"{share} of the test signal has no label, and is in no score."
        if commonest := list(self.called.items())[:NAMED_CLASSES]:
            listed = ", ".join(f"{name} ({_percent(share)})" for name, share in commonest)
            line += f" The model called it: {listed}."
        return f"{line} If that time is rest, learn and score it with dataset.unlabelled=rest."


def _percent(share: float) -> str:
    return f"{share:.0%}" if share >= 0.01 else "under 1%"


class Result(Stored):
    """What an earlier release, another kind of record or unfinished work lacks has a default."""

    format: int = FORMAT
    # Ties the folder to its row in MLflow and its study in Optuna. It goes into queries.
    id: str = Field(pattern="^[0-9A-Za-z]+$")
    kind: Kind
    name: str
    status: Literal["running", "finished", "pruned", "killed", "failed"]
    error: str | None = None
    started: str
    ended: str | None = None
    mlflow_run_id: str | None = None
    tags: dict[str, str]
    folds: list[People] = Field(default_factory=list)

    # What a run or search was given
    data_fingerprint: str = ""
    labels_fingerprint: str = ""
    classes: list[str] = Field(default_factory=list)
    auto_unlabelled: str | None = None  # the class that `auto` made of unlabelled time, or ""
    n_fits: int | None = None
    n_parameters: int | None = None
    context_s: float | None = None
    device: str | None = None
    threads: int | None = None
    versions: dict[str, str] = Field(default_factory=dict)
    git_commit: str | None = None
    tracking: Tracking = Field(default_factory=Tracking)
    warnings: list[str] = Field(default_factory=list)
    command: str = ""  # that retrains a search's winner, or repeats an evaluation

    # Scores. A search holds its winner's.
    metrics: Scores = Field(default_factory=dict)
    metrics_std: Scores = Field(default_factory=dict)
    intervals: dict[str, tuple[float, float]] = Field(default_factory=dict)
    per_class: dict[str, dict[str, Scores]] = Field(default_factory=dict)  # by "val" or "test"
    per_subject: dict[str, dict[str, Scores]] = Field(default_factory=dict)
    events: dict[str, Scores] = Field(default_factory=dict)  # by class, of the test subjects
    val_loss: float | None = None
    unscored: Unscored | None = None
    suspects: int | None = None  # rows of suspect_labels.csv
    worst_subject: str | None = None  # whom worst_subject.png shows
    test_signal: dict[str, str] = Field(default_factory=dict)  # a hash, by test subject

    # The model that a run ships
    final: FinalFit | None = None
    flipped: dict[str, list[str]] | None = None  # if it aligns: people, by device and flip
    costs: Scores = Field(default_factory=dict)
    registered: str = ""  # such as models:/NAME/1

    # A fit's
    seed: int | None = None
    fold: int | str | None = None  # its number, or "final"
    epochs: int | None = None
    best_epoch: int | None = None
    autoencoder_epoch: int | None = None
    autoencoder_val_mse: float | None = None
    balanced_by: dict[str, str] = Field(default_factory=dict)  # the method, by class
    mix: dict[str, float] = Field(default_factory=dict)  # a stack's shares, by kind of head
    views: list[str] = Field(default_factory=list)  # that a stack's networks learnt from
    self_fitting: bool = False
    train_seconds: float = 0.0
    score_seconds: float | None = None  # None where its release kept no outcomes

    # A search's
    search_command: str = ""
    arguments: list[str] | None = None  # with absolute paths; None in release 0.1.0
    elapsed_s: float = 0.0
    default_trial: int | None = None  # the number of the trial that scores the defaults
    objective: str = ""
    winner: Winner | None = None
    verdict: list[str] = Field(default_factory=list)
    fold_winners: list[FoldWinner] | None = None
    times_tested: int = 1

    is_nameless: bool = False  # a copy for an MLflow server, with pseudonyms for its people

    @property
    def headline(self) -> str:
        """What to expect of the model, in a sentence that claims no more than was tested."""
        if HEADLINE not in self.metrics:
            return "Nobody was tested, so no score says what to expect on a new person."
        score = f"timeline macro-F1 of {self.metrics[HEADLINE]:.1%}"
        if "leaky" in self.tags:
            return f"A {score}, but on people seen in training. These scores are leaky."
        if "simulated" in self.tags:
            return f"A {score}, but on simulated data. It says nothing about real people."
        if "same_people" in self.tags:
            return f"On other sessions of the same people, but not on new ones, expect a {score}."
        people = [own["timeline_macro_f1"] for own in self.per_subject["test"].values()]
        if ends := self.intervals.get(HEADLINE):
            doubt = f"95% interval: {100 * ends[0]:.1f} to {100 * ends[1]:.1f}"
        elif len(people) > 1:
            low, high = 100 * min(people), 100 * max(people)
            doubt = f"over only {len(people)}; a new person alone had {low:.1f} to {high:.1f}"
        else:
            doubt = "from one new person, so it may be far off"
        return f"On new people, expect a {score} ({doubt})."

    @property
    def marks(self) -> list[str]:
        """The tags that are simply true, such as `leaky`."""
        return [tag for tag, value in self.tags.items() if value == "true"]
