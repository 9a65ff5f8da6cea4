"""The station's addresses. A request names a recording by its opaque id, and never a path."""

import mimetypes
import os
from collections.abc import Callable
from typing import Annotated, Literal

import numpy as np
from pydantic import BaseModel, Field, ValidationError
from starlette.applications import Starlette
from starlette.concurrency import run_in_threadpool
from starlette.exceptions import HTTPException
from starlette.middleware import Middleware
from starlette.middleware.body_limit import RequestBodyLimitMiddleware
from starlette.requests import Request
from starlette.responses import HTMLResponse, JSONResponse, PlainTextResponse, RedirectResponse, Response
from starlette.routing import Route

from holterqc_flows.archive.faults import describe
from holterqc_flows.archive.folder.output_folder import SUMMARY
from holterqc_flows.archive.summary.results import NoSignalError
from holterqc_flows.pages.rendering import asset, asset_names, render_page
from holterqc_flows.pages.report import REPORT
from holterqc_flows.station.access import ByLink, ByProxy, Guard
from holterqc_flows.station.audit import DOWNLOADED, OPENED, VIEWED, AccessRecorder
from holterqc_flows.station.catalogue import Catalogue, Opened, UnknownRecordingError
from holterqc_flows.station.page_data import recording_page, triage_data, worklist_page
from holterqc_flows.station.publisher import Publisher
from holterqc_flows.station.submissions import MAX_NOTE, ConflictError, Submission, save
from holterqc_flows.station.teaching import offer_segments
from holterqc_storage import files
from holterqc_storage.errors import HolterQCError, InputError

MAX_BODY_BYTES = 2**16

_ASSET_TYPES = {".js": "text/javascript", ".css": "text/css"}  # Windows's own table can be wrong about these
_STATUSES = {UnknownRecordingError: 404, NoSignalError: 404, ConflictError: 409, InputError: 400}


class _EcgQuery(BaseModel):
    start: Annotated[int, Field(ge=0, lt=2**31)]
    seconds: Annotated[int, Field(ge=1, le=300)]
    leads: Annotated[str, Field(pattern=r"^[0-9]{1,3}(,[0-9]{1,3}){0,255}$")]
    points: Annotated[int, Field(ge=100, le=50_000)]
    filter: bool = False


class _OfferQuery(BaseModel):
    purpose: Literal["teach", "test"]
    words: Annotated[str, Field(max_length=200)] = ""


class _SearchQuery(BaseModel):
    tag: Annotated[str, Field(max_length=20)]
    words: Annotated[str, Field(max_length=200)]


class _Station:
    def __init__(self, catalogue: Catalogue, publisher: Publisher, remark: Callable[[str], None]) -> None:
        self._catalogue, self._publisher = catalogue, publisher
        self._record = AccessRecorder(catalogue, remark).record
        self._loss = ""

    def worklist(self, request: Request) -> Response:
        context = worklist_page(self._catalogue)
        context["faults"] += filter(None, [self._publisher.fault])
        return self._page(request, "worklist.html", **context, every_row="every_row" in request.query_params)

    async def search(self, request: Request) -> Response:
        """For a worklist that is too long to be sent whole."""
        query = _SearchQuery.model_validate_json(await request.body())
        context = await run_in_threadpool(worklist_page, self._catalogue, query.tag, query.words)
        return await run_in_threadpool(lambda: self._page(request, "worklist.html", **context, every_row=True))

    def next_recording(self, request: Request) -> Response:
        links = (entry.link for entry in worklist_page(self._catalogue)["entries"] if entry.waiting)
        here = f"/recordings/{request.path_params['key']}"
        return RedirectResponse(next((link for link in links if link != here), "/"), 303)

    def recording(self, request: Request) -> Response:
        opened = self._open(request)
        context = recording_page(opened)
        context["data"] |= {"standing": self._triage(request, opened), "readOnly": self._catalogue.read_only}
        self._record(request.user, OPENED, opened.state.opaque_id, "recording")
        return self._page(request, "recording.html", **context, max_note=MAX_NOTE)

    def teach(self, request: Request) -> Response:
        return self._page(request, "teach.html")

    async def offers(self, request: Request) -> Response:
        """The pages send their words in the body, since a proxy logs addresses, and the words can be a name."""
        if request.method == "POST":
            query = _OfferQuery.model_validate_json(await request.body())
        else:
            query = _OfferQuery.model_validate(dict(request.query_params))
        rng = np.random.default_rng()
        return JSONResponse(await run_in_threadpool(offer_segments, self._catalogue, query.purpose, query.words, rng))

    def ecg(self, request: Request) -> Response:
        query, opened = _EcgQuery.model_validate(dict(request.query_params)), self._open(request)
        ecg, leads = opened.ecg, sorted({*map(int, query.leads.split(","))})
        if not opened.timeline or leads[-1] >= len(opened.timeline.leads) or query.start >= opened.timeline.duration_s:
            raise InputError("The recording has no such lead or time.")
        self._record(request.user, VIEWED, opened.state.opaque_id, "ECG")
        return JSONResponse(ecg.page(query.start, query.start + query.seconds, leads, query.points, query.filter))

    def triage(self, request: Request) -> Response:
        return JSONResponse(self._triage(request, self._open(request)))

    async def decide(self, request: Request) -> Response:
        if reason := self._catalogue.read_only:
            raise HTTPException(403, f"The station is read-only: {reason}")
        submission = Submission.model_validate_json(await request.body())

        def save_and_answer() -> Response:
            save(self._catalogue, opened := self._open(request), request.user, submission)
            self._publisher.request()
            return JSONResponse(self._triage(request, opened))

        return await run_in_threadpool(save_and_answer)

    def summary(self, request: Request) -> Response:
        return self._download(request, "", files.join(self._catalogue.folder.path, SUMMARY))

    def report(self, request: Request) -> Response:
        state = self._catalogue.state(request.path_params["key"])
        if REPORT not in state.outputs:
            raise HTTPException(404, "This recording has no report.")
        return self._download(request, state.opaque_id, self._catalogue.folder.recording(state.recording, REPORT))

    def fault(self, request: Request, error: Exception) -> Response:
        if isinstance(error, ValidationError):
            first = error.errors()[0]
            error = InputError(f"{'.'.join(map(str, first['loc'])) or 'The request'}: {first['msg']}")
        message, status = f"{describe(error)}.", _STATUSES.get(type(error), 503)
        if "text/html" in request.headers.get("accept", ""):
            return self._page(request, "fault.html", status, message=message)
        return PlainTextResponse(message.encode(errors="replace"), status)

    def _open(self, request: Request) -> Opened:
        return self._catalogue.open(request.path_params["key"])

    def _triage(self, request: Request, opened: Opened) -> object:
        return triage_data(opened, self._catalogue.triage(opened), request.user)

    def _page(self, request: Request, template: str, status: int = 200, **context: object) -> Response:
        loss, read_only = str(context.pop("loss", None) or self._catalogue.loss()), self._catalogue.read_only
        if loss != self._loss and not read_only:  # the static pages must say it too, or no longer
            self._publisher.request()
        self._loss = loss
        shared = {"served": True, "user": request.user, "read_only": read_only, "loss": loss}
        return HTMLResponse(render_page(template, **shared, **context), status)

    def _download(self, request: Request, key: str, path: str) -> Response:
        """Never shown from here, since a report's scripts lie within it."""
        folder = self._catalogue.folder
        if not (folder.remote or os.path.realpath(path).startswith(os.path.join(folder.path, ""))):
            raise HTTPException(404, "That file is a link to somewhere outside the output folder.")
        headers = {"Content-Disposition": f'attachment; filename="{files.name(path)}"'}
        content = files.read_bytes(path)
        self._record(request.user, DOWNLOADED, key, files.name(path))
        return Response(content, headers=headers, media_type=mimetypes.guess_type(path)[0])


def _asset(request: Request) -> Response:
    name = request.path_params["name"]
    if not (name in asset_names() and (kind := _ASSET_TYPES.get(os.path.splitext(name)[1]))):
        raise HTTPException(404)
    return Response(asset(name), media_type=kind)


def make_app(
    catalogue: Catalogue, publisher: Publisher, access: ByLink | ByProxy, remark: Callable[[str], None] = print
) -> Starlette:
    station = _Station(catalogue, publisher, remark)
    routes = [
        Route("/", station.worklist),
        Route("/search", station.search, methods=["POST"]),
        Route("/assets/{name}", _asset),
        Route(f"/{SUMMARY}", station.summary),
        Route("/teach", station.teach),
        Route("/teach/offers", station.offers, methods=["GET", "POST"]),
        Route("/recordings/{key}", station.recording),
        Route("/recordings/{key}/next", station.next_recording),
        Route("/recordings/{key}/report", station.report),
        Route("/recordings/{key}/ecg", station.ecg),
        Route("/recordings/{key}/decisions", station.triage),
        Route("/recordings/{key}/decisions", station.decide, methods=["POST"]),
    ]
    middleware = [Middleware(Guard, access), Middleware(RequestBodyLimitMiddleware, MAX_BODY_BYTES)]
    faults = dict.fromkeys((HolterQCError, OSError, ValidationError), station.fault)
    return Starlette(routes=routes, middleware=middleware, exception_handlers=faults)
