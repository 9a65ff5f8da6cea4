"""A model is stored as a skops file that holds one text and named arrays, and nothing that could run."""

import io
import json
import zipfile
from collections.abc import Iterator, Mapping
from typing import Any

from numpy.typing import NDArray

from holterqc_storage import files
from holterqc_storage.errors import InputError

MOST_BYTES = 256 * 2**20
"""This limits both the file and its contents once unpacked."""
_MOST_SCHEMA_BYTES = 2**16
_MOST_ARRAYS = 16
_TEXT = "description"

# Much narrower than what skops trusts by default, which includes most of scikit-learn.
_ALLOWED_NODES = (
    ("DictNode", "builtins", "dict"),
    ("ListNode", "builtins", "list"),
    ("TypeNode", "builtins", "str"),
    ("JsonNode", "builtins", "str"),
    ("NdArrayNode", "numpy", "ndarray"),
)


def write_model_file(path: str, description: str, arrays: Mapping[str, NDArray[Any]]) -> None:
    import skops.io  # takes seconds, and workers that are sent a model never need it

    files.write_bytes(path, skops.io.dumps({_TEXT: description, **arrays}, compression=zipfile.ZIP_DEFLATED))


def read_model_file(path: str) -> tuple[str, dict[str, NDArray[Any]]]:
    try:
        if files.stat(path).size > MOST_BYTES:
            raise InputError(f"{path}: a segment model is at most {MOST_BYTES >> 20} MB.")
        content = files.read_bytes(path)
    except OSError as error:
        raise InputError(f"{path}: cannot read the segment model ({error.strerror or 'not found'}).") from error
    try:
        _audit(content)
        import skops.io

        arrays = dict(skops.io.loads(content, trusted=[]))
        return str(arrays.pop(_TEXT)), arrays
    except Exception as error:  # a damaged file can fail in zipfile, zlib, json, NumPy or skops, each in its own way
        raise not_a_model(path, error) from error


def not_a_model(path: str, cause: object) -> InputError:
    return InputError(f"{path}: not a model from `holterqc train segments`, or a damaged one ({str(cause)[:200]}).")


def _audit(content: bytes) -> None:
    with zipfile.ZipFile(io.BytesIO(content)) as archive:
        unpacked = sum(member.file_size for member in archive.infolist())
        if unpacked > MOST_BYTES or archive.getinfo("schema.json").file_size > _MOST_SCHEMA_BYTES:
            raise ValueError("too large when unpacked")
        nodes = list(_nodes(json.loads(archive.read("schema.json"))))
    for node in nodes:
        kind = (node["__loader__"], node.get("__module__"), node.get("__class__"))
        if kind not in _ALLOWED_NODES or node.get("type", "numpy") != "numpy":
            raise ValueError(f"it holds a {kind[1]}.{kind[2]}, where only text and arrays of numbers are allowed")
    if sum(node["__loader__"] == "NdArrayNode" for node in nodes) > _MOST_ARRAYS:
        raise ValueError("too many arrays")


def _nodes(value: object) -> Iterator[dict[str, Any]]:
    if isinstance(value, dict):
        if "__loader__" in value:
            yield value
        value = [*value.values()]
    if isinstance(value, list):
        for item in value:
            yield from _nodes(item)
