"""A model's decoder as a small ONNX file, from its probabilities to a label for each sample.

It is a file of its own, so that a program can decode probabilities that it made piece by piece.
The graph mirrors `har.inference.decoding`, and every export is checked against that.
"""

import numpy as np
import onnx
from numpy.typing import NDArray

from har.errors import HarError
from har.export.onnx import OPSET, OUTPUT, open_session
from har.inference.model import Model
from har.inference.timeline import Timeline

LABELS = "labels"
PROBE_RUNS, PROBE_RUN_S = 200, 1.0
MOST_DIFFERENT = 0.002  # of the labels: float32 may settle a tie the other way

GRAPH = """
<ir_version: 8, opset_import: ["": {opset}]>
decoder (float[time, {n_classes}] {input}) => (int64[time] {output})
<int64[1] zero = {{0}}, int64[1] one = {{1}}, int64[1] last = {{-1}}, int64 along = {{0}},
 int64[1] n_classes = {{{n_classes}}}>
{{
    weighted = Mul({input}, weights)
    likeliest = ArgMax<axis = 1, keepdims = 0>(weighted)
    first = Slice(likeliest, zero, one)
    earlier = Slice(likeliest, zero, last)
    before = Concat<axis = 0>(first, earlier)
    goes_on = Equal(likeliest, before)
    is_new = Not(goes_on)
    starts = Cast<to = 7>(is_new)
    run = CumSum(starts, along)

    last_run = Gather(run, last)
    n_runs = Add(last_run, one)
    size = Concat<axis = 0>(n_runs, n_classes)
    blank = ConstantOfShape(size)
    column = Unsqueeze(run, one)
    whole = Shape(weighted)
    rows = Expand(column, whole)
    sums = ScatterElements<reduction = "add">(blank, rows, weighted)
    agreement = Mul(sums, sample_s)

    start = Neg(half_costs)
    totals, origins = Scan<num_scan_inputs = 1, body = forward (
        float[{n_classes}] total, float[{n_classes}] gain
    ) => (float[{n_classes}] next_total, int64[{n_classes}] origin) {{
        best = ReduceMax(total)
        behind = Sub(total, best)
        stays = GreaterOrEqual(behind, by_change)
        leader = ArgMax(total)
        origin = Where(stays, classes, leader)
        entered = Max(behind, by_change)
        next_total = Add(entered, gain)
    }}>(start, agreement)

    closed = Add(totals, half_costs)
    last_label = ArgMax<keepdims = 0>(closed)
    first_label, path = Scan<
        num_scan_inputs = 1, scan_input_directions = [1], scan_output_directions = [1],
        body = backward (int64 label, int64[{n_classes}] came_from) => (int64 prior, int64 own) {{
            prior = Gather(came_from, label)
            own = Identity(label)
        }}
    >(last_label, origins)
    {output} = Gather(path, run)
}}
"""


def export_decoder(model: Model) -> bytes | None:
    """None for a model with least durations, which no graph holds."""
    card, n_classes = model.card, len(model.classes)
    if card.least_s:
        return None
    text = GRAPH.format(opset=OPSET, n_classes=n_classes, input=OUTPUT, output=LABELS)
    graph = onnx.parser.parse_model(text)
    costs = np.array(card.bout_costs_s or [0] * n_classes, np.float32)
    constants = {
        "weights": np.array(card.class_weights or [1] * n_classes, np.float32),
        "by_change": -costs,
        "half_costs": costs / 2,
        "sample_s": np.array(1 / model.rate_hz, np.float32),
        "classes": np.arange(n_classes, dtype=np.int64),
    }
    graph.graph.initializer.extend(
        onnx.numpy_helper.from_array(np.asarray(values), name) for name, values in constants.items()
    )
    content: bytes = graph.SerializeToString()
    probabilities = _probe(n_classes, model.rate_hz)
    (theirs,) = open_session(content).run(None, {OUTPUT: probabilities})
    ours = card.decoder.labels([card.decoder.runs(Timeline(probabilities, model.rate_hz))])
    if (share := np.mean(theirs != ours)) > MOST_DIFFERENT:
        raise HarError(
            f"The decoder's ONNX form differs from the original on {share:.1%} of the samples. "
            "Label with har.predict instead."
        )
    return content


def _probe(n_classes: int, rate_hz: float) -> NDArray[np.float32]:
    """Made-up probabilities that flicker."""
    rng = np.random.default_rng(0)
    lengths = 1 + rng.exponential(PROBE_RUN_S * rate_hz, PROBE_RUNS).astype(np.int64)
    chances = rng.dirichlet(np.full(n_classes, 0.3), PROBE_RUNS).astype(np.float32)
    return chances.repeat(lengths, axis=0)
