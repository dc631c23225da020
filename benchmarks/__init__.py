"""Speed, as ratios measured side by side."""

import har  # noqa: F401 (its thread settings must come before torch)
