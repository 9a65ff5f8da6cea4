"""The JSON files in .holterqc/. Each carries the format's version and a checksum."""

import json
import zlib
from collections.abc import Mapping
from typing import Any

from holterqc_storage import files
from holterqc_storage.errors import InputError, StoreError

FORMAT_VERSION = 3
_WITHOUT_CHECKSUM = 1


def write_json(path: str, values: Mapping[str, Any], durable: bool = True) -> None:
    document = {"format_version": FORMAT_VERSION, **values}
    files.write_bytes(path, json.dumps({**document, "checksum": _checksum(document)}).encode(), durable=durable)


def read_json(path: str) -> dict[str, Any]:
    """Raises StoreError if it is damaged."""
    content = files.read_bytes(path)
    try:
        values: dict[str, Any] = json.loads(content)
        version, checksum = values["format_version"], values.pop("checksum", None)
        later = version > FORMAT_VERSION
    except (ValueError, KeyError, TypeError, AttributeError, RecursionError):
        raise StoreError(f"{path} is damaged") from None
    if later:
        raise InputError(f"{path} was written by a later release of holterqc. Upgrade, or use another output folder.")
    if checksum != (None if version == _WITHOUT_CHECKSUM else _checksum(values)):
        raise StoreError(f"{path} is damaged")
    return values


def json_names(folder: str) -> list[str]:
    """Without their ending."""
    try:
        return [name.removesuffix(".json") for name in files.list_folder(folder).files if name.endswith(".json")]
    except FileNotFoundError:
        return []


def _checksum(values: Mapping[str, Any]) -> int:
    return zlib.crc32(json.dumps(values).encode())
