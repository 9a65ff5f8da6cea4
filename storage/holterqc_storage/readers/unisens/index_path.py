"""Find the index of a Unisens set. This is kept apart so that detecting a file needs no XML parser."""

from holterqc_storage import files
from holterqc_storage.gzip_paths import find_file, outer_path

INDEX = "unisens.xml"


def index_beside(path: str) -> str:
    return path if files.name(path).lower() == INDEX else find_file(files.parent(outer_path(path)), INDEX)
