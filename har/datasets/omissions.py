"""Telling the user what a reader had to leave out."""

import logging
from collections.abc import Mapping

logger = logging.getLogger(__name__)


UNMATCHED = "rows outside a continuous stretch of every sensor"


def report_omissions(title: str, counts: Mapping[str, int]) -> None:
    """Log one warning of all that a reader left out. `counts` is keyed by what, in the plural."""
    if found := [f"{what}: {count:,}" for what, count in counts.items() if count]:
        logger.warning(f"Left out of {title}: {'; '.join(found)}.")
