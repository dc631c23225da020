"""The description of a run in MLflow, as Markdown."""

from collections.abc import Iterable

from har.tracking import facts
from har.tracking.record import CONFIG, Record


def describe(record: Record) -> str:
    result = record.read()
    # The UI folds all but the first few lines away, so the score and the command come first.
    parts = [
        " ".join(
            [_score_line(record), *(f"**{word.capitalize()}.**" for word in facts.caveats(result))]
        )
    ]
    if (record.folder / CONFIG).exists() or result["kind"] == "fit":
        parts[0] += " To run it again:"
        parts.append(_verbatim([facts.retraining_command(record)]))
    if changes := facts.changes(record):
        parts += ["Its searched settings:", _verbatim([changes])]
    told = [f"{word}: {meaning}." for word, meaning in facts.caveats(result).items()]
    if told := [*told, *result.get("warnings", ()), *result.get("verdict", ())]:
        parts += ["Notes:", _verbatim(told)]
    return "\n\n".join(parts).strip()


def _score_line(record: Record) -> str:
    result = record.read()
    if (found := facts.score(record)) is None:
        return "One part of a run, whose own row has the score." if record.parent else ""
    value, people = found
    if people != "test":
        return "A trial. Its `score` is from validation people, so it is optimistic."
    interval = result.get("intervals", {}).get(facts.HEADLINE)
    bounds = f" (95% interval: {interval[0]:.1%} to {interval[1]:.1%})" if interval else ""
    return f"Timeline macro-F1 on the test subjects: **{value:.1%}**{bounds}."


def _verbatim(lines: Iterable[str]) -> str:
    """`lines` as an indented block, so that no name or path is read as Markdown."""
    return "\n".join(f"    {line}" for text in lines for line in text.splitlines())
