"""Read and write the JSON files in .holterqc/. Each carries the format's version and a checksum."""

import dataclasses
import json
import zlib
from collections.abc import Mapping
from functools import cache
from typing import Any

from holterqc_storage import files
from holterqc_storage.errors import InputError, StoreError

FORMAT_VERSION = 4
_WITHOUT_CHECKSUM = 1
_CHECKSUM = b', "checksum": '


def write_json(path: str, values: Mapping[str, Any], durable: bool = True) -> None:
    """Write values, which can hold dataclasses, as JSON with the format's version and a checksum."""
    content = json.dumps({"format_version": FORMAT_VERSION, **values}, default=encode).encode()
    files.write_bytes(path, content[:-1], _CHECKSUM, b"%d}" % zlib.crc32(content), durable=durable)


def read_json(path: str) -> dict[str, Any]:
    """Read a file that `write_json` wrote, and raise StoreError if it is damaged."""
    content = files.read_bytes(path)
    try:
        values: dict[str, Any] = json.loads(content.decode())
        version, checksum = values["format_version"], values.pop("checksum", None)
        later = version > FORMAT_VERSION
    except (ValueError, KeyError, TypeError, AttributeError, RecursionError):
        raise StoreError(f"{path} is damaged") from None
    if later:
        raise InputError(f"{path} was written by a later release of holterqc. Upgrade, or use another output folder.")
    if checksum != (None if version == _WITHOUT_CHECKSUM else zlib.crc32(content.rpartition(_CHECKSUM)[0] + b"}")):
        raise StoreError(f"{path} is damaged")
    return values


def json_names(folder: str) -> list[str]:
    """List the JSON files in a folder by name, without the ending."""
    try:
        return [name.removesuffix(".json") for name in files.list_folder(folder).files if name.endswith(".json")]
    except FileNotFoundError:
        return []


def encode(stored: Any) -> dict[str, Any]:
    """Give a dataclass's fields, without those that have their default."""
    defaults = _defaults(stored.__class__)
    return {name: value for name, value in vars(stored).items() if value != defaults[name]}


@cache
def _defaults(kind: Any) -> dict[str, Any]:
    empty: dict[Any, Any] = {list: [], dict: {}}
    return {each.name: empty.get(each.default_factory, each.default) for each in dataclasses.fields(kind)}
