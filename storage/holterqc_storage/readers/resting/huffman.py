"""Decode the Huffman codes of SCP-ECG."""

import struct
from typing import NamedTuple

from holterqc_storage.errors import RecordingError

_USES_DEFAULT = 19999
_STORED_CODE = struct.Struct("<BBBhI")
_MAX_BITS = 32


class Code(NamedTuple):
    value: int
    extra_bits: int = 0
    """Any extra bits follow the prefix, and hold the value."""
    switches_table: bool = False
    """In a code that switches tables, `value` is the number of the next table, from 1."""


Table = dict[str, Code]

_DEFAULT: Table = {
    "0": Code(0),
    **{"1" * size + "0" + sign: Code(-size if sign == "1" else size) for size in range(1, 9) for sign in "01"},
    "1111111110": Code(0, 8),
    "1111111111": Code(0, 16),
}


def read_tables(section: bytes) -> list[Table]:
    (count,) = struct.unpack_from("<H", section)
    if count == _USES_DEFAULT:
        return [_DEFAULT]
    tables, at = [], 2
    for _ in range(count):
        (n_codes,) = struct.unpack_from("<H", section, at)
        table, first, at = {}, at + 2, at + 2 + n_codes * _STORED_CODE.size
        for prefix, bits, stays, value, code in _STORED_CODE.iter_unpack(section[first:at]):
            if not 0 < prefix <= bits <= _MAX_BITS:
                raise RecordingError(f"a Huffman code is empty, or longer than {_MAX_BITS} bits")
            # A prefix is stored with its first bit lowest.
            table[f"{code:032b}"[::-1][:prefix]] = Code(value, bits - prefix, not stays)
        tables.append(table)
    return tables


def decode(data: bytes, tables: list[Table], count: int) -> list[int]:
    bits = f"{int.from_bytes(data):0{8 * len(data)}b}"
    values: list[int] = []
    table, at = tables[0], 0
    while len(values) < count:
        for stop in range(at + 1, at + _MAX_BITS + 1):
            if code := table.get(bits[at:stop]):
                break
        if code is None or (at := stop + code.extra_bits) > 8 * len(data):
            break
        if code.switches_table:
            table = tables[code.value - 1] if 0 < code.value <= len(tables) else {}
        elif code.extra_bits:
            values.append(int(bits[stop:at], 2) - (int(bits[stop]) << code.extra_bits))
        else:
            values.append(code.value)
    return values
