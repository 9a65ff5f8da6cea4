"""Hand out files of the output folder as downloads."""

import mimetypes
import os
import re
from collections.abc import Iterable
from urllib.parse import quote

from starlette.exceptions import HTTPException
from starlette.responses import Response, StreamingResponse

from holterqc_flows.archive.folder.output_folder import OutputFolder
from holterqc_storage import files


def read_within(folder: OutputFolder, path: str) -> bytes:
    """Read a file, unless a link leads out of the folder."""
    if not (folder.remote or os.path.realpath(path).startswith(os.path.join(folder.path, ""))):
        raise HTTPException(404, "That file is a link to somewhere outside the output folder.")
    return files.read_bytes(path)


def attachment(content: bytes | Iterable[bytes], name: str) -> Response:
    """Answer with a file to be saved under this name. It is never shown from here, since it can hold scripts."""
    name = "".join(each if each.isprintable() and each not in '/\\:*?"<>|' else "_" for each in name)
    plain = re.sub(r"[^A-Za-z0-9 ._-]", "_", name)
    disposition = f'attachment; filename="{plain}"'
    if plain != name:  # RFC 6266
        disposition += f"; filename*=UTF-8''{quote(name, safe='')}"
    kind = mimetypes.guess_type(plain)[0] or "application/octet-stream"
    headers = {"Content-Disposition": disposition}
    if isinstance(content, bytes):
        return Response(content, headers=headers, media_type=kind)
    return StreamingResponse(content, headers=headers, media_type=kind)
