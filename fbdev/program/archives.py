"""The arrays of an .npz or .mat file, whose size is checked before any of them is allocated."""

import math
import struct
import zipfile
import zlib
from pathlib import Path
from typing import IO, Any

import numpy as np

from fbdev.errors import InputError

_COMPRESSED = 15  # the type of a compressed element of a .mat file
_SPARSE = "indptr", "indices", "data", "shape"
_MAT_CLASSES = ("double", "single", "sparse", "logical", "int", "uint")


def read_arrays(path: Path, max_bytes: int) -> dict[str, Any]:
    """Dense and sparse arrays by name. What is empty or None is left out."""
    if path.suffix.lower() not in (".npz", ".mat"):
        raise InputError(f"{path} is neither an .npz nor a .mat file.")
    try:
        with path.open("rb") as file:
            read = _read_npz if path.suffix.lower() == ".npz" else _read_mat
            arrays = read(file, max_bytes)
        for array in arrays.values():
            _require_size(8 * max(array.shape, default=0), max_bytes)  # A vector of that length.
            if hasattr(array, "check_format"):
                array.check_format()
    except InputError as error:
        raise InputError(f"{path}: {error}") from error
    except OSError as error:
        raise InputError(f"{path} cannot be read: {error.strerror or error}.") from error
    except Exception as error:  # Each reader has its own errors for a broken file.
        raise InputError(f"{path} is damaged, or no {path.suffix} file: {error}") from error
    return {name: array for name, array in arrays.items() if name[0].isdigit() or all(array.shape)}


def _require_size(size: int, max_bytes: int) -> None:
    if size > max_bytes:
        raise InputError(f"Its contents take more than {max_bytes:,} bytes. Raise max_bytes.")


def _read_npz(file: IO[bytes], max_bytes: int) -> dict[str, Any]:
    from scipy.sparse import csr_array

    arrays, total, format = {}, 0, np.lib.format
    with zipfile.ZipFile(file) as archive:
        for entry in archive.namelist():
            name = entry.removesuffix(".npy")
            with archive.open(entry) as member:
                old = format.read_magic(member) == (1, 0)
                shape, _, dtype = (
                    format.read_array_header_1_0 if old else format.read_array_header_2_0
                )(member)
                if dtype.hasobject:
                    _require_none(name, member.read(1000))
                    continue
                _require_size(total := total + math.prod(shape) * max(dtype.itemsize, 8), max_bytes)
                member.seek(0)
                arrays[name] = format.read_array(member, allow_pickle=False)
    for name in [name.removesuffix(".indptr") for name in arrays if name.endswith(".indptr")]:
        starts, columns, values, size = (arrays.pop(f"{name}.{field}") for field in _SPARSE)
        indices = columns.astype(np.int64), starts.astype(np.int64)
        arrays[name] = csr_array((values, *indices), tuple(size.tolist()))
    return arrays


def _require_none(name: str, pickled: bytes) -> None:
    """NumPy pickles a None. It is recognised by its bytes, since unpickling could run code."""
    import pickletools

    try:
        codes = [code.name for code, _, _ in pickletools.genops(pickled)]
    except ValueError:
        codes = []
    codes = [code for code in codes if not code.endswith(("PUT", "MEMOIZE"))]
    if codes[-6:] != ["EMPTY_LIST", "NONE", "APPEND", "TUPLE", "BUILD", "STOP"]:
        raise InputError(
            f"Its {name} is a pickled Python object, which is not read since it could run code. "
            "Save plain arrays, or use fbdev.program.save."
        )


def _read_mat(file: IO[bytes], max_bytes: int) -> dict[str, Any]:
    from scipy import io

    header, total = file.read(128), 0
    if header[124:] not in (b"\x00\x01IM", b"\x01\x00MI"):
        raise InputError("It is no .mat file of the versions 5 to 7. Save it with -v7.")
    order = "<" if header[126:] == b"IM" else ">"
    while len(tag := file.read(8)) == 8:
        kind, length = struct.unpack(order + "II", tag)
        _require_size(length, max_bytes)
        content = file.read(length)
        if kind == _COMPRESSED:
            length = _inflated_size(content, max_bytes - total)
        _require_size(total := total + length, max_bytes)
    file.seek(0)
    names, dense = [], 0
    for name, shape, kind in io.whosmat(file):
        if kind.startswith(_MAT_CLASSES):
            names.append(name)
            _require_size(dense := dense + 8 * math.prod(shape) * (kind != "sparse"), max_bytes)
        elif len(name) <= 2:  # as are all the names of a program's parts
            raise InputError(f"Its {name} is not an array of numbers.")
    loaded = io.loadmat(file, variable_names=names)
    return {name: loaded[name] for name in names}


def _inflated_size(content: bytes, most: int) -> int:
    """It stops counting soon after `most`."""
    inflater, size = zlib.decompressobj(), 0
    while content and size <= most:
        size += len(inflater.decompress(content, 2**20))
        content = inflater.unconsumed_tail
    return size
