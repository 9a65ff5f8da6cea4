"""This package writes the files that other programs open."""

from holterqc_storage.exports.annotations import (
    EDF_TEXT_BYTES,
    WFDB_COMMENT,
    WFDB_NOISE,
    write_edf_annotations,
    write_wfdb_annotations,
    write_wfdb_beats,
)

__all__ = [
    "EDF_TEXT_BYTES",
    "WFDB_COMMENT",
    "WFDB_NOISE",
    "write_edf_annotations",
    "write_wfdb_annotations",
    "write_wfdb_beats",
]
