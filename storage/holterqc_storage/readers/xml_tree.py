"""Parse XML within limits. Declarations are refused, so no entity is expanded, and nothing is fetched."""

from xml.etree.ElementTree import Element, ParseError, TreeBuilder

from defusedxml import DefusedXmlException
from defusedxml.ElementTree import DefusedXMLParser

from holterqc_storage import files, limits
from holterqc_storage.errors import RecordingError


class _LimitedBuilder(TreeBuilder):
    """Build a tree within the limits, and leave out the namespaces, which writers are careless with."""

    def __init__(self) -> None:
        super().__init__()
        self._count = self._depth = 0

    def start(self, tag: str, attrs: dict[str, str], /) -> Element:
        self._count, self._depth = self._count + 1, self._depth + 1
        if self._count > limits.MAX_XML_ELEMENTS:
            raise RecordingError(f"the XML has more than the limit of {limits.MAX_XML_ELEMENTS} elements")
        if self._depth > limits.MAX_XML_DEPTH:
            raise RecordingError(f"the XML is nested deeper than the limit of {limits.MAX_XML_DEPTH}")
        return super().start(tag.rpartition("}")[2], attrs)

    def end(self, tag: str, /) -> Element:
        self._depth -= 1
        return super().end(tag.rpartition("}")[2])


def _refuse_declarations(_name: str, _system_id: str, _public_id: str, has_declarations: bool) -> None:
    if has_declarations:
        raise DefusedXmlException


def read_xml(path: str, max_bytes: int, may_name_a_dtd: bool = False) -> Element:
    if (size := files.stat(path).size) > max_bytes:
        raise RecordingError(f"the XML is over the limit of {max_bytes >> 20} MB")
    parser = DefusedXMLParser(target=_LimitedBuilder(), forbid_dtd=True)
    if may_name_a_dtd:
        parser.parser.StartDoctypeDeclHandler = _refuse_declarations
    try:
        for piece in files.read_pieces(path, size):
            parser.feed(piece)
        root: Element = parser.close()
    except DefusedXmlException:
        raise RecordingError("the XML declares a document type or entities, which are not accepted") from None
    except ParseError as error:
        raise RecordingError(f"the XML is damaged or cut off at line {error.position[0]}") from None
    except (LookupError, ValueError):
        raise RecordingError("the XML is in an encoding that cannot be read; save it as UTF-8") from None
    return root
