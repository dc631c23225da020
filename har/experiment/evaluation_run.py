"""A stored model's scores on other data, as a run folder of their own."""

from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any

from har.config.compose import save_config
from har.config.settings import TrackingSettings
from har.experiment.results import ResultView, write_results, write_suspects
from har.experiment.stored_outcomes import save_outcomes
from har.experiment.tracked import new_tracking, write_model
from har.inference.bundle import save_bundle
from har.inference.classifier import Classifier
from har.inference.evaluating import Evaluation
from har.recording import Dataset
from har.tracking.provenance import provenance
from har.tracking.record import CONFIG, Record


def store_evaluation(
    record: Record,
    evaluation: Evaluation,
    classifier: Classifier,
    bundle: Path,
    dataset: Dataset,
    source: Mapping[str, Any],
    command: str,
    on_change: Callable[[Record], None],
) -> None:
    """Write an evaluation as a run folder, with a copy of the model's bundle.

    `source` holds the dataset's settings.
    """
    blueprint, outcome = classifier.blueprint, evaluation.outcome
    record.create(
        kind="run",
        name=record.folder.name,
        tags=evaluation.tags | {"evaluation": "true"},
        folds=[{"train": [], "val": [], "test": dataset.subjects}],
        n_fits=0,
        classes=blueprint.classes,
        n_parameters=sum(weight.numel() for weight in classifier.parameters()),
        context_s=round(classifier.context_s, 2),
        data_fingerprint=dataset.fingerprint(),
        labels_fingerprint=dataset.labels_fingerprint(),
        command=command,
        warnings=list(evaluation.warnings),
        unscored=evaluation.unscored and evaluation.unscored.model_dump(),
        tracking=new_tracking(TrackingSettings()),
        **provenance(),
    )
    config = {
        "evaluated": str(bundle.resolve()),
        "repeats": 1,
        "dataset": dict(source),
        "test_dataset": None,
        "model": {"name": blueprint.architecture, **blueprint.settings},
        "framing": {"name": blueprint.framing.name},
    }
    save_config(record.folder / CONFIG, config)
    with record.running(on_change):
        examples = blueprint.framing.scored(blueprint.rate_hz).name
        view = ResultView(blueprint.classes, examples, "leaky" in evaluation.tags)
        write_results(record, view, {record: {"test": outcome}})
        if not view.is_leaky:
            record.update(suspects=write_suspects(record, [outcome], blueprint.classes))
        save_outcomes(record.folder, {"test": outcome}, {"test": [r for r, _ in outcome.timelines]})
        save_bundle(classifier, record.bundle)  # anew, since an old bundle lists its people
        write_model(classifier, record)
