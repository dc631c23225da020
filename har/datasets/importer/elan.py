"""ELAN's own `.eaf` files, and the choice of the tier that holds the activities."""

import re
from collections.abc import Mapping, Sequence
from xml.etree import ElementTree

from har.datasets.importer.annotation_rows import Annotation, Rows, as_table
from har.errors import InputError

LABEL_TIER = re.compile(r"activit(?:y|ies)|label|behaviou?r", re.IGNORECASE)


def choose_tier(
    tiers: Mapping[str, Sequence[Annotation]], wanted: str | None, location: str
) -> Sequence[Annotation]:
    """The annotations of the tier that is asked for, is alone in use, or is named like labels."""
    used = [name for name, annotations in tiers.items() if any(a.label for a in annotations)]
    if wanted is not None:
        alike = [name for name in tiers if name.casefold() == wanted.casefold()]
        chosen = [wanted] if wanted in tiers else alike
    else:
        chosen = used if len(used) == 1 else [name for name in used if LABEL_TIER.search(name)]
    if len(chosen) == 1:
        return tiers[chosen[0]]
    if not used:
        return []
    cause = "several tiers" if wanted is None else f"no tier '{wanted}', only"
    raise InputError(
        f"{location} has {cause}: {', '.join(used)}. Say which holds the activities: put "
        "`label_tier: NAME` in mapping.yaml."
    )


def read_document(text: str, location: str, tier: str | None) -> Rows | None:
    if "<ANNOTATION_DOCUMENT" not in text:
        return None
    try:
        root = ElementTree.fromstring(text)
    except (ElementTree.ParseError, ValueError) as error:
        raise InputError(
            f"{location} is damaged or cut short ({error}). Save it from ELAN again."
        ) from error
    times = _times(root)
    tiers = {
        element.get("TIER_ID", ""): [
            Annotation(
                *times.get(annotation.get("ANNOTATION_ID", ""), ("", "")),
                label=annotation.findtext("ANNOTATION_VALUE", "").strip(),
                subject=element.get("PARTICIPANT", "").strip(),
            )
            for annotation in element.iterfind("ANNOTATION/*")
        ]
        for element in root.iterfind("TIER")
    }
    annotations = choose_tier(tiers, tier, location)
    if untimed := [a for a in annotations if a.label and not (a.start and a.end)]:
        raise InputError(
            f"{location}: the annotation '{untimed[0].label}' has no times of its own. Align it "
            "in ELAN, or choose another tier with `label_tier: NAME` in mapping.yaml."
        )
    return as_table(annotations, "ms")


def _times(root: ElementTree.Element) -> dict[str, tuple[str, str]]:
    """Start and end by annotation id. An annotation that refers to another shares its times."""
    slots = {s.get("TIME_SLOT_ID"): s.get("TIME_VALUE", "") for s in root.iter("TIME_SLOT")}
    times = {
        a.get("ANNOTATION_ID", ""): (
            slots.get(a.get("TIME_SLOT_REF1"), ""),
            slots.get(a.get("TIME_SLOT_REF2"), ""),
        )
        for a in root.iter("ALIGNABLE_ANNOTATION")
    }
    children: dict[str, list[str]] = {}
    for tier in root.iterfind("TIER"):
        referring = [(a.get("ANNOTATION_REF", ""), a) for a in tier.iter("REF_ANNOTATION")]
        # The parts of a subdivided annotation have an order, but no times.
        divided = {parent for parent, a in referring if a.get("PREVIOUS_ANNOTATION")}
        for parent, annotation in referring:
            if parent not in divided:
                children.setdefault(parent, []).append(annotation.get("ANNOTATION_ID", ""))
    pending = list(times)
    while pending:
        for child in children.pop(parent := pending.pop(), []):
            times[child] = times[parent]
            pending.append(child)
    return times
