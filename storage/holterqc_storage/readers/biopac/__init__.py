"""Recognise and open BIOPAC AcqKnowledge files."""

from holterqc_storage.readers.channels import ReadOptions
from holterqc_storage.readers.interface import Format, Opened

_REVISIONS = range(30, 256)


class Biopac(Format):
    names = ("BIOPAC",)
    suffixes = (".acq",)

    def recognises(self, path: str, head: bytes) -> bool:
        # The revision is all the mark that it has, and bare samples can look like that.
        revisions = (int.from_bytes(head[2:6], "little"), int.from_bytes(head[2:6], "big"))
        return path.lower().endswith(self.suffixes) and min(revisions) in _REVISIONS

    def open(self, path: str, options: ReadOptions) -> Opened:
        from holterqc_storage.readers.biopac.reader import open_biopac

        return open_biopac(path, options)
