"""Serve what `compare` and `trends` have written at the station."""

import hmac
import re
import secrets
from urllib.parse import unquote

from starlette.exceptions import HTTPException
from starlette.requests import Request
from starlette.responses import HTMLResponse, Response
from starlette.routing import Route

from holterqc_flows.archive.folder.output_folder import OutputFolder
from holterqc_flows.pages.comparison.output_files import COMMANDS, PLOTS, is_ours, list_plots
from holterqc_flows.pages.worklist import WORKLIST
from holterqc_flows.station.access import WITHOUT_SCRIPTS
from holterqc_flows.station.audit import DOWNLOADED, OPENED, VIEWED, AccessRecorder
from holterqc_flows.station.downloads import attachment, read_within
from holterqc_storage import files

# Users' text cannot match these, because its angle brackets and quotation marks are escaped.
_SCRIPT = re.compile(rb"<script>.*?</script>", re.DOTALL)
_PLOT_ADDRESS = re.compile(rf'(?<=="{PLOTS}/)[^"]*'.encode())
_RECORDING_LINK = re.compile(rb'<a(?: href="[^"]*")? data-key="([^"]*)">')


class ComparisonRoutes:
    """These routes serve a page as it was written, with the files and recordings that it links to."""

    def __init__(self, folder: OutputFolder, recorder: AccessRecorder) -> None:
        self._folder, self._record = folder, recorder.record
        self._secret = secrets.token_bytes()
        self.routes = [
            *(Route(f"/{name}", self._page if name.endswith(".html") else self._table) for name in COMMANDS),
            Route(f"/{PLOTS}/{{key}}", self._plot),
        ]

    def _page(self, request: Request) -> Response:
        name = files.name(request.url.path)
        page = _SCRIPT.sub(b"", self._read(name)).replace(f'href="{WORKLIST}"'.encode(), b'href="/"')
        page = _PLOT_ADDRESS.sub(lambda plot: self._key_of(unquote(plot[0])).encode(), page)
        page = _RECORDING_LINK.sub(lambda link: b'<a href="/recordings/%b">' % link[1] if link[1] else b"<a>", page)
        self._record(request.user, OPENED, "", name)
        return HTMLResponse(page, headers=WITHOUT_SCRIPTS)

    def _table(self, request: Request) -> Response:
        content = self._read(name := files.name(request.url.path))
        self._record(request.user, DOWNLOADED, "", name)
        return attachment(content, name)

    def _plot(self, request: Request) -> Response:
        names = {self._key_of(name): name for name in list_plots(self._folder.path)}
        if not (name := names.get(request.path_params["key"])):
            raise HTTPException(404, "There is no such plot. Load the comparison anew.")
        content = read_within(self._folder, files.join(self._folder.path, PLOTS, name))
        self._record(request.user, VIEWED, "", PLOTS)
        return attachment(content, name)

    def _read(self, name: str) -> bytes:
        if not is_ours(self._folder.path, name):
            raise HTTPException(404, f"There is no {name}. `holterqc {COMMANDS[name]}` makes it.")
        return read_within(self._folder, files.join(self._folder.path, name))

    def _key_of(self, plot: str) -> str:
        """Return the key that stands for a plot in an address, since its name can be a patient's."""
        return hmac.new(self._secret, plot.encode(errors="replace"), "sha256").hexdigest()[:24]
