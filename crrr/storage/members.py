"""Read the members of a saved file, after checking that they cost no more than honest ones.

A zip file can inflate a thousandfold, and can declare any size. So everything is judged from the
zip's directory, the manifest and the arrays' headers, before any array is allocated.
"""

import json
import math
import re
from collections.abc import Iterator, Sequence
from typing import Any
from zipfile import ZIP_DEFLATED, ZIP_STORED, ZipFile, ZipInfo

import numpy as np

MANIFEST = "crrr.json"
#: Only smaller members are compressed. Large arrays are floats, which hardly shrink.
COMPRESS_BYTES = 4_000_000
#: What any file may inflate to, beside ``row_shapes``. ``write`` compresses no more than this.
FREE_BYTES = 64_000_000

# Room beyond those two for a file that a user has zipped again, as a multiple of its size.
_INFLATION = 30
# The most that each method can shrink anything.
_BEST_RATIO = {ZIP_STORED: 1, ZIP_DEFLATED: 1032}
_DEEPEST = 100
_HEADER_BYTES = 128
_KINDS = "biufmM"
# The arrays that format 1 reads without naming them in the manifest.
_IMPLIED = ("child", "parent", "numeric", "codes", "weights", "rows", "clusters")
ROWS = "sample/rows"
_STRING = re.compile(rb'"[^"\\]*(?:\\.[^"\\]*)*"?', re.DOTALL)
_NOT_BRACKETS = bytes(set(range(256)) - set(b"[]{}"))


def _strings(stored: Any) -> Iterator[str]:
    pending = [stored]
    while pending:
        part = pending.pop()
        if isinstance(part, str):
            yield part
        elif isinstance(part, dict | list | tuple):
            pending.extend(part.values() if isinstance(part, dict) else part)


def unnamed(manifest: dict[str, Any], names: Sequence[str]) -> list[str]:
    """The arrays among ``names`` that ``manifest`` does not mention."""
    mentioned = {*_IMPLIED, *_strings(manifest)}
    return [n for n in names if n not in mentioned and n.removeprefix("sample/") not in mentioned]


def too_deep(text: bytes) -> bool:
    """Whether this JSON is nested so deeply that reading it could exhaust the stack."""
    brackets = np.frombuffer(_STRING.sub(b"", text).translate(None, _NOT_BRACKETS), np.uint8)
    steps = np.where(np.isin(brackets, list(b"[{")), np.int8(1), np.int8(-1))
    return bool(steps.cumsum(dtype=np.int32).max(initial=0) > _DEEPEST)


def check_directory(archive: ZipFile, file_size: int) -> None:
    """Refuse sizes that the file's bytes cannot hold, and members that share their bytes."""
    members = archive.infolist()
    if len({info.filename for info in members}) < len(members):
        raise ValueError("two of its members have one name")
    if sum(info.compress_size for info in members) > file_size:
        raise ValueError("its members are larger than the file")
    for info in members:
        if info.file_size > info.compress_size * _BEST_RATIO.get(info.compress_type, 0):
            raise ValueError(
                f"{info.filename} cannot hold the {info.file_size:,} bytes it declares"
            )


def read_manifest(archive: ZipFile) -> Any:
    """The manifest, parsed."""
    info = archive.getinfo(MANIFEST)
    if info.file_size > max(COMPRESS_BYTES, _INFLATION * info.compress_size):
        raise ValueError(f"its manifest would inflate to {info.file_size:,} bytes")
    with archive.open(info) as member:
        # Without a size, zipfile inflates a gigabyte before it looks at the declared one.
        text = member.read(info.file_size)
    if too_deep(text):
        raise ValueError("its manifest is nested too deeply")
    return json.loads(text.decode("utf-8-sig"))


def _shape(archive: ZipFile, info: ZipInfo) -> tuple[int, ...]:
    with archive.open(info) as member:
        version = np.lib.format.read_magic(member)
        shape, _, dtype = np.lib.format.read_array_header_1_0(member)
        # With the size right, the member is read to its end, which is when its checksum is tested.
        size = member.tell() + math.prod(shape) * dtype.itemsize
    if version != (1, 0) or dtype.kind not in _KINDS or size != info.file_size:
        raise ValueError(f"{info.filename} is not a plain array")
    return shape


def row_shapes(rows: int, info: ZipInfo) -> tuple[tuple[int, ...], ...]:
    """The shapes that may inflate freely, given the length and the member of the array ``ROWS``.

    Repeated splits of sorted data have many small arrays that shrink to almost nothing. Those have
    an entry for each row, and the number of rows cannot be overstated cheaply: their distinct
    positions take more than a byte each.
    """
    return ((rows,), (1, 5, rows), (3, 5, rows)) if rows <= info.compress_size else ()


def _check_inflation(archive: ZipFile, members: dict[str, ZipInfo], file_size: int) -> None:
    shapes = {name: _shape(archive, info) for name, info in members.items()}
    free = row_shapes(math.prod(shapes[ROWS]), members[ROWS]) if ROWS in members else ()
    cost = 0
    for name, shape in shapes.items():
        # An empty array with a huge side costs nothing here, but much in its first use.
        size = max(members[name].file_size, math.prod(filter(None, shape)))
        if shape not in free or size >= COMPRESS_BYTES + _HEADER_BYTES:
            cost += size
    if cost > FREE_BYTES + _INFLATION * file_size:
        raise ValueError(f"its {file_size:,} bytes would inflate to {cost:,}")


def read_arrays(
    archive: ZipFile, manifest: dict[str, Any], file_size: int
) -> dict[str, np.ndarray]:
    """The arrays, by name."""
    files = [i for i in archive.infolist() if i.filename != MANIFEST and not i.is_dir()]
    members = {i.filename.removesuffix(".npy"): i for i in files if i.filename.endswith(".npy")}
    others = [i.filename for i in files if not i.filename.endswith(".npy")]
    if unused := others + unnamed(manifest, list(members)):
        raise ValueError(f"its member {unused[0]!r} is no part of the results")
    _check_inflation(archive, members, file_size)
    arrays = {}
    for name, info in members.items():
        with archive.open(info) as member:
            arrays[name] = np.lib.format.read_array(member, allow_pickle=False)
    return arrays
