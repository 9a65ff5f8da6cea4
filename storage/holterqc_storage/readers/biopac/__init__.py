"""Recognise and open BIOPAC AcqKnowledge files."""

from holterqc_storage.readers.interface import BuiltInFormat

_REVISIONS = range(30, 256)


class Biopac(BuiltInFormat):
    names = ("BIOPAC",)
    _opener = "biopac.reader:open_biopac"
    suffixes = (".acq",)

    def recognises(self, path: str, head: bytes) -> bool:
        # The revision is all the mark that it has, and bare samples can look like that.
        revisions = (int.from_bytes(head[2:6], "little"), int.from_bytes(head[2:6], "big"))
        return path.lower().endswith(self.suffixes) and min(revisions) in _REVISIONS
