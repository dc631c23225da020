"""`final=true`: one more fit, on everyone, to ship. Nobody is left to score it on."""

from collections.abc import Sequence
from dataclasses import asdict, replace
from statistics import median, median_high

from har import terminal
from har.errors import HarError
from har.evaluation.splits import Fold
from har.experiment.fitting import train_fit
from har.experiment.observer import Observer
from har.experiment.plan import Plan
from har.inference.bundle import read_card, update_card
from har.tracking.record import Record

FOLDER = "final"
MODEL = "model"


def fit_on_everyone(
    plan: Plan, record: Record, fits: Sequence[Record], observer: Observer
) -> Record:
    """For as many epochs as the held-out `fits` kept, and with their calibration."""
    settings, result = plan.settings, record.read()
    everyone, final = Fold(plan.dataset.subjects, [], []), record.child(FOLDER)
    epochs = median_high(fit.read()["best_epoch"] for fit in fits)
    code_epochs = median_high(fit.read().get("autoencoder_epoch", 1) for fit in fits)
    trainer = {"max_epochs": epochs, "checkpoint": "last", "patience": None}
    changed = {
        "trainer": settings.trainer.model_copy(update=trainer),
        "autoencoder": settings.autoencoder.model_copy(update={"max_epochs": code_epochs}),
    }
    final.create(
        kind="fit",
        name=f"final fit of {result['name']}",
        tags=result["tags"],
        seed=settings.seed,
        fold=FOLDER,
        folds=[asdict(everyone)],
    )
    observer.final_started(epochs)
    if not final.is_finished():
        with final.running(observer.changed):
            own = replace(plan, settings=settings.model_copy(update=changed))
            train_fit(own, everyone, settings.seed, final, observer)
            temperature = median(read_card(fit.bundle).temperature for fit in fits)
            update_card(final.bundle, temperature=temperature, final=True)
    record.update(final={"subjects": everyone.train, "epochs": epochs})
    return final


def ship_final(record: Record) -> None:
    from har.tracking.shipping import ship  # ONNX takes a while to load

    try:
        ship(record.bundle, record.folder / MODEL)
    except HarError as refusal:
        terminal.warn(f"The final model is saved, but not as an MLflow model. {refusal}")
