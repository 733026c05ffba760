"""Evaluations that have been paid for, and the bytes in which they are stored."""

import json
import struct
import zlib
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

NAME_BYTES = 16
# The numbers of rows, variables and values, the length of the outputs' text, and a checksum.
_HEADER = struct.Struct("<5I")


class Trials(NamedTuple):
    names: list[bytes]  # the points' digests
    points: np.ndarray
    values: np.ndarray  # the objectives with their own signs, and the violation
    outputs: list[dict[str, Any]] | None = None

    @classmethod
    def joined(cls, parts: list["Trials"]) -> "Trials":
        if len(parts) == 1:
            return parts[0]
        outputs = None
        if any(part.outputs for part in parts):
            outputs = [own for part in parts for own in part.outputs or [{}] * len(part.names)]
        return cls(
            [name for part in parts for name in part.names],
            np.concatenate([part.points for part in parts]),
            np.concatenate([part.values for part in parts]),
            outputs,
        )

    def each(self) -> Iterator["Trials"]:
        for k in range(len(self.names)):
            yield Trials(*(part if part is None else part[k : k + 1] for part in self))  # type: ignore[arg-type]

    def encoded(self) -> bytes:
        text = json.dumps(self.outputs, default=_plain).encode() if self.outputs else b""
        arrays = (np.asarray(array, "<f8").tobytes() for array in (self.points, self.values))
        body = b"".join((*self.names, *arrays, text))
        sizes = *self.points.shape, self.values.shape[1], len(text)
        return _HEADER.pack(*sizes, zlib.crc32(body)) + body


def decoded(content: bytes) -> Iterator[Trials]:
    """Yield what was encoded, up to any that a process did not live to finish."""
    at = 0
    while at + _HEADER.size <= len(content):
        rows, variables, values, letters, checksum = _HEADER.unpack_from(content, at)
        names, numbers = rows * NAME_BYTES, rows * (variables + values)
        body = content[
            at + _HEADER.size : (at := at + _HEADER.size + names + 8 * numbers + letters)
        ]
        if not rows or zlib.crc32(body) != checksum:
            return
        arrays = np.split(np.frombuffer(body, "<f8", numbers, names), [rows * variables])
        yield Trials(
            [body[k : k + NAME_BYTES] for k in range(0, names, NAME_BYTES)],
            arrays[0].reshape(rows, variables),
            arrays[1].reshape(rows, values),
            json.loads(body[-letters:]) if letters else None,
        )


def _plain(value: Any) -> Any:
    return value.tolist() if hasattr(value, "tolist") else str(value)
