"""MATLAB's and NumPy's files as a tree of variables. Nothing is ever unpickled."""

import struct
import warnings
import zipfile
import zlib
from collections.abc import Mapping
from pathlib import Path
from typing import IO, Any

import numpy as np
import pandas as pd

from har.importer.files.tables import NoTableError, on_disk, reporting_damage
from har.importer.rules import limits
from har.importer.source import Member

SUFFIXES = (".mat", ".npz", ".npy")
PICKLED = "whose arrays are pickled, which is unsafe to load (save numbers or text, not objects)"
_COMPRESSED = 15  # the type of a MATLAB variable that zlib has packed

# A value is such a tree, a list of values, or an array with no axis of length 1.
Tree = dict[str, Any]


def read_variables(member: Member) -> Tree:
    limits.check_size(member.location, member.size, limits.MAX_WHOLE_BYTES)
    is_matlab = member.name.suffix.lower() == ".mat"
    with reporting_damage(member.location, "a MATLAB file" if is_matlab else "a NumPy file"):
        tree: Tree = _plain(_of_matlab(member) if is_matlab else _of_numpy(member))
        return tree


def _of_numpy(member: Member) -> Mapping[str, Any]:
    with member.opened() as file:
        if member.name.suffix.lower() == ".npy":
            return {"": _array(file)}
        if not zipfile.is_zipfile(file):
            raise ValueError("it is cut short, or no zip of arrays")
        with zipfile.ZipFile(file) as archive:
            entries = [entry for entry in archive.infolist() if entry.filename.endswith(".npy")]
            _check_unpacked(member, sum(entry.file_size for entry in entries))
            return {entry.filename[:-4]: _array(archive.open(entry)) for entry in entries}


def _array(file: IO[bytes]) -> Any:
    form = np.lib.format
    is_first = form.read_magic(file) == (1, 0)
    shape, _, dtype = (form.read_array_header_1_0 if is_first else form.read_array_header_2_0)(file)
    if dtype.hasobject:  # all of the file goes, or its signal would silently lose its labels
        raise NoTableError(PICKLED)
    if np.prod(shape, dtype=float) * dtype.itemsize > limits.MAX_WHOLE_BYTES:
        raise ValueError(f"an array's shape is given as {shape}")
    file.seek(0)
    return form.read_array(file, allow_pickle=False)


def _of_matlab(member: Member) -> Mapping[str, Any]:
    from scipy.io import loadmat

    with on_disk(member) as path, warnings.catch_warnings(action="ignore"):  # of objects left as is
        with path.open("rb") as file:
            start = file.read(128)
        order = {b"IM": "<", b"MI": ">"}.get(start[126:])
        if is_hdf5 := start[124:] in (b"\0\2IM", b"\2\0MI"):
            _check_unpacked(member, _hdf5_bytes(path))
        elif order:
            _check_unpacked(member, _version_5_bytes(path, order))
        elif 0 not in start[:4] and not start.startswith(b"MATLAB"):  # version 4 has a zero
            raise NoTableError("named .mat that MATLAB did not write")
        has_objects = order and start[116:124].strip(b"\0 ")  # such as tables and strings
        variables = _by_matio(path) if is_hdf5 or has_objects else loadmat(path)
    return {name: value for name, value in variables.items() if not name.startswith("__")}


def _by_matio(path: Path) -> Any:
    """The variables of a file that SciPy does not read."""
    # Importing matio sets this option for the whole process.
    with pd.option_context("future.infer_string", pd.get_option("future.infer_string")):
        import matio
    return matio.load_from_mat(path)


def _check_unpacked(member: Member, size: int) -> None:
    limits.check_expansion(member.location, size, member.size)
    limits.check_size(member.location, size, limits.MAX_WHOLE_BYTES)


def _version_5_bytes(path: Path, order: str) -> int:
    """The size of the variables unpacked, which each states at its start."""
    total, at = 0, 128
    with path.open("rb") as file:
        while file.seek(at) and len(start := file.read(1024)) > 8:
            kind, size = struct.unpack_from(f"{order}II", start)
            if (at := at + 8 + size) > path.stat().st_size:
                raise ValueError("it is cut short")
            inner = zlib.decompressobj().decompress(start[8:], 8) if kind == _COMPRESSED else start
            total += struct.unpack_from(f"{order}II", inner)[1]
    return total


def _hdf5_bytes(path: Path) -> int:
    import h5py

    links: dict[str, object] = {}
    with h5py.File(path) as file:
        file.visititems_links(links.__setitem__)
        if not any(isinstance(link, h5py.ExternalLink) for link in links.values()):
            arrays = [item for name in links if isinstance(item := file[name], h5py.Dataset)]
            if not any(array.external or array.is_virtual for array in arrays):
                return sum(array.nbytes for array in arrays)
    raise ValueError("it points to other files, as none of MATLAB's does")


def _plain(value: Any) -> Any:
    """A struct, table or record array as a tree, and cells as a list or an array of texts."""
    if isinstance(value, pd.DataFrame):
        is_timed = isinstance(value.index, pd.DatetimeIndex | pd.TimedeltaIndex)
        value = ({"time": value.index} if is_timed else {}) | dict(value.items())
    if isinstance(value, Mapping):
        return {str(name): _plain(own) for name, own in value.items()}
    if not isinstance(value, np.ndarray | np.generic | pd.Series | pd.Index | pd.Categorical | str):
        return []  # a sparse matrix, or an object of the user's own class
    array = np.asarray(value).squeeze()
    if fields := array.dtype.names:
        if array.ndim and array.dtype.hasobject:  # a struct array
            return [_plain(dict(zip(fields, own, strict=True))) for own in array.ravel("F")]
        return _plain({name: array[name] for name in fields})
    if array.dtype != object:
        return array
    if all(isinstance(own, str | float) for own in array.flat):  # a column of texts, or NaN
        return np.array([own if isinstance(own, str) else "" for own in array.flat]).squeeze()
    items = [_plain(own) for own in array.ravel("F")]
    if len(items) == 1:
        return items[0]
    if all(isinstance(own, np.ndarray) and own.size < 2 for own in items):
        return np.array([str(own.item()) if own.size else "" for own in items])
    return items
