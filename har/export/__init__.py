"""A model in the forms that others can run: ONNX, and a folder that MLflow serves.

Start at `mlflow_model.ship`. `portable` rewrites a model for tracing, and `onnx` traces and checks.
"""

from collections.abc import Sequence


def main(argv: Sequence[str] | None = None) -> int:
    """The command `har export`, which shares this package's name."""
    from har.cli import export

    return export.main(argv)
