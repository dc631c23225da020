"""The options of each signal step, kept apart so that checking a setting needs no torch."""

from typing import Literal

Frame = Literal["device", "body", "heading"]
Components = Literal[
    "total",
    "linear",
    "linear_gravity",
    "linear_total",
    "vertical_horizontal",
    "invariant",
    "motion",
]
Scaling = Literal["training", "subject", "example", "none"]
FramingName = Literal["segment", "window", "stream"]
# What fills the crop of a short segment: the signal around it, itself slowed down, or zeros.
Fill = Literal["context", "stretch", "zeros"]
Balancing = Literal["augment", "adasyn", "smote"]
MirrorAxis = Literal["x", "y", "z", "any"]
