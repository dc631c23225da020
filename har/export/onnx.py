"""A bundle as one ONNX file, checked against the original before anyone gets it."""

import io
import json
import math
import warnings
from contextlib import suppress
from copy import deepcopy
from dataclasses import dataclass
from typing import Any

import numpy as np
import onnx
import onnxruntime
import torch
from numpy.typing import NDArray

from har import __version__
from har.data.recording import STANDARD_GRAVITY, UNITS, attitude_channels
from har.errors import HarError, InputError
from har.export.costs import SIGNAL_S, fastest_ms
from har.export.portable import portable, refuse_unportable
from har.inference.labelling import raw_probabilities
from har.inference.model import Model
from har.signals.alignment import DIRECTIONS, LEAST_S, Alignment, accelerometers, flip_signs
from har.signals.profile import BLOCK_S, sensors, whole_block

FORMAT = 1
OPSET = 17
INPUT, OUTPUT = "samples", "probabilities"
TOLERANCE = 1e-4
SHIPPED_FACTS = "temperature", "final", "scores", "tags"  # not the names of its subjects


@dataclass(frozen=True)
class Exported:
    content: bytes
    description: dict[str, Any]


def describe(model: Model) -> dict[str, Any]:
    """What a program that calls the model must know."""
    is_one_device = len({channel.placement for channel in model.channels}) == 1
    return {
        "format": FORMAT,
        "har_version": __version__,
        "input": INPUT,
        "output": OUTPUT,
        "rate_hz": model.rate_hz,
        "channels": list(map(str, model.channels)),
        "aliases": {f"{c.sensor}_{c.axis}": str(c) for c in model.channels if is_one_device},
        "units": [UNITS[channel.sensor] for channel in model.channels],
        "classes": list(model.classes),
        "card": {key: getattr(model.card, key) for key in SHIPPED_FACTS},
    }


def export_onnx(model: Model) -> Exported:
    refuse_unportable(model)
    length = model.framing.length
    description = describe(model)
    graph = _traced(model, probe_signal(model, 2 * length))
    onnx.helper.set_model_props(graph, {k: json.dumps(v) for k, v in description.items()})
    content, single = graph.SerializeToString(), _in_float32(graph)
    has_float64 = single != content
    # A threshold flips on a rare window, which made-up signal cannot rule out.
    has_thresholds = any(
        getattr(p.classifier.network, "has_thresholds", False) for p in model.parts
    )
    difference = math.inf
    tolerance = max(getattr(p.classifier.network, "tolerance", TOLERANCE) for p in model.parts)
    if has_float64 and not has_thresholds:
        with suppress(InputError):
            difference = _largest_difference(single, model)
    if difference <= tolerance:
        content, has_float64 = single, False
    else:
        difference = _largest_difference(content, model)
    if difference > tolerance:
        raise HarError(
            f"The ONNX form of {model.architecture} differs from the original by "
            f"{difference:.2g}, and the limit is {tolerance:g}. Label with har.predict instead."
        )
    session = open_session(content)
    minute = {INPUT: probe_signal(model, round(SIGNAL_S * model.rate_hz))}
    measured = {
        "size_kb": round(len(content) / 1000, 1),
        "latency_ms": fastest_ms(lambda: session.run(None, minute)),
        "largest_difference": difference,
        "needs_float64": has_float64,
    }
    return Exported(content, description | measured)


def _largest_difference(content: bytes, model: Model) -> float:
    """How far the export's probabilities lie from the original's, on made-up signal."""
    length = model.framing.length
    # None is the traced length.
    signals = [probe_signal(model, n) for n in (length // 2 + 1, length, 3 * length + 7)]
    signals += [_worn_the_other_way(model, alignment) for alignment in model.alignments[:1]]
    try:
        session = open_session(content)
        theirs = np.vstack([session.run(None, {INPUT: signal})[0] for signal in signals])
    except Exception as error:
        raise _unportable(model, error) from error
    ours = np.vstack([raw_probabilities(model, signal) for signal in signals])
    return float(np.nan_to_num(np.abs(theirs - ours).max(), nan=1))


def _in_float32(model: onnx.ModelProto) -> bytes:
    """A copy of the model without float64, which ONNX Runtime Web's WebGPU bundle lacks."""
    double, single = onnx.TensorProto.DOUBLE, onnx.TensorProto.FLOAT
    made = deepcopy(model)
    graphs = [made.graph]
    for graph in graphs:
        attributes = [attribute for node in graph.node for attribute in node.attribute]
        graphs += [own.g for own in attributes if own.HasField("g")]
        for tensor in (*graph.initializer, *(own.t for own in attributes if own.HasField("t"))):
            if tensor.data_type == double:
                values = onnx.numpy_helper.to_array(tensor).astype(np.float32)
                tensor.CopyFrom(onnx.numpy_helper.from_array(values, tensor.name))
        for attribute in attributes:
            if attribute.name in ("to", "dtype") and attribute.i == double:
                attribute.i = single
        for value in (*graph.value_info, *graph.input, *graph.output):
            if value.type.tensor_type.elem_type == double:
                value.type.tensor_type.elem_type = single
    content: bytes = made.SerializeToString()
    return content


def open_session(content: bytes) -> onnxruntime.InferenceSession:
    options = onnxruntime.SessionOptions()
    options.intra_op_num_threads, options.log_severity_level = 1, 4
    return onnxruntime.InferenceSession(content, options, ["CPUExecutionProvider"])


def probe_signal(model: Model, n_samples: int) -> NDArray[np.float32]:
    """Make up movement that swells from stillness, in a real sensor's range and resolution."""
    rng, channels = np.random.default_rng(n_samples), model.channels
    seconds = np.arange(n_samples)[:, None] / model.rate_hz
    beats = np.sin(2 * np.pi * rng.uniform(0.5, 3, len(channels)) * seconds)
    swell = np.sin(seconds / 3).clip(0) ** 2
    signal = swell * beats + rng.normal(0, 0.02, beats.shape)
    for _, sensor, triad in sensors(channels):
        direction = rng.normal(size=3)
        size = {"acc": STANDARD_GRAVITY, "mag": 50.0}.get(sensor, 0.0)
        signal[:, triad] += size * direction / np.linalg.norm(direction)
    for placement in {c.placement for c in channels if c.sensor == "attitude"}:
        columns = list(map(channels.index, attitude_channels(placement)))
        signal[:, columns] = np.eye(3)[[1, 2, 0]].ravel()
    return signal.round(2).astype(np.float32)


def _worn_the_other_way(model: Model, alignment: Alignment) -> NDArray[np.float32]:
    """Made-up signal that is long and varied enough for `alignment` to flip it."""
    rng, length = np.random.default_rng(0), whole_block(model.rate_hz)
    n_blocks = round(LEAST_S / BLOCK_S) + 4
    signal = probe_signal(model, n_blocks * length).reshape(n_blocks, length, -1)
    for placement, usual in alignment.usual.items():
        triad, shares = accelerometers(model.channels)[placement], np.exp(usual)
        for index, block in enumerate(signal):
            moves = 2 * index // n_blocks
            up = rng.choice(DIRECTIONS, p=shares[moves] / shares[moves].sum())
            block[:, triad] = rng.normal(STANDARD_GRAVITY * up, 0.02 + 2 * moves, (length, 3))
    return signal.reshape(n_blocks * length, -1).round(2) * flip_signs(
        model.channels, "half turn about z"
    )


def _traced(model: Model, signal: NDArray[np.float32]) -> onnx.ModelProto:
    buffer = io.BytesIO()
    try:
        with warnings.catch_warnings(action="ignore"), torch.no_grad():
            # The tracer takes a recurrent layer in a tenth of a second, and dynamo in a minute.
            torch.onnx.export(
                portable(model).eval(),
                (torch.from_numpy(signal),),
                buffer,  # type: ignore[arg-type]
                input_names=[INPUT],
                output_names=[OUTPUT],
                dynamic_axes={INPUT: {0: "time"}, OUTPUT: {0: "time"}},
                opset_version=OPSET,
                dynamo=False,
                do_constant_folding=False,  # it would store Fourier matrices of many megabytes
            )
        graph = onnx.load_from_string(buffer.getvalue())
        _, classes = graph.graph.output[0].type.tensor_type.shape.dim
        classes.dim_value = len(model.classes)
        open_session(graph.SerializeToString())
    except Exception as error:  # both libraries raise many kinds
        raise _unportable(model, error) from error
    return graph


def _unportable(model: Model, error: Exception) -> InputError:
    cause = str(error).strip().partition("\n")[0][:200]
    return InputError(
        f"model.architecture={model.architecture} cannot be exported: {cause} "
        "Label with har.predict, or train another model."
    )
