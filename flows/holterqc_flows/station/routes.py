"""Answer the station's requests. A request names a recording by its opaque id, and never by a path."""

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
from holterqc_flows.archive.folder.run_facts import load_shown_columns
from holterqc_flows.archive.summary.results import NoSignalError
from holterqc_flows.archive.summary.shown_columns import shown_cells
from holterqc_flows.export.documents import KINDS, make_document, review
from holterqc_flows.pages.rendering import asset, asset_names, render_page
from holterqc_flows.pages.report import REPORT
from holterqc_flows.pages.report_columns import with_columns
from holterqc_flows.pages.standalone import without_folder_links
from holterqc_flows.pages.worklist import Selection
from holterqc_flows.station.access import ByLink, ByProxy, Guard
from holterqc_flows.station.audit import DOWNLOADED, OPENED, VIEWED, AccessRecorder
from holterqc_flows.station.catalogue import Catalogue, Opened, UnknownRecordingError
from holterqc_flows.station.comparison import ComparisonRoutes
from holterqc_flows.station.downloads import attachment, read_within
from holterqc_flows.station.page_data import find_time, recording_page, triage_data
from holterqc_flows.station.publisher import Publisher
from holterqc_flows.station.submissions import MAX_NOTE, ConflictError, Submission, save
from holterqc_flows.station.teaching import offer_segments
from holterqc_flows.station.worklist_data import first_still_selected, next_waiting, worklist_page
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
    since: Annotated[float, Field(allow_inf_nan=False)] = 0

    @property
    def selection(self) -> Selection:
        return Selection(self.tag, self.words, self.since)


class _NextQuery(_SearchQuery):
    keys: list[str]


class _TimeQuery(BaseModel):
    words: Annotated[str, Field(max_length=200)]
    near_s: Annotated[float, Field(allow_inf_nan=False)]


class _Station:
    def __init__(self, catalogue: Catalogue, publisher: Publisher, recorder: AccessRecorder) -> None:
        self._catalogue, self._publisher = catalogue, publisher
        self._record = recorder.record
        self._loss = ""

    def worklist(self, request: Request) -> Response:
        context = worklist_page(self._catalogue)
        context["faults"] += filter(None, [self._publisher.fault])
        return self._page(request, "worklist.html", **context, every_row="every_row" in request.query_params)

    async def search(self, request: Request) -> Response:
        """Answer with the rows that match a search, for a worklist that is too long to be sent whole."""
        query = _SearchQuery.model_validate_json(await request.body())
        context = await run_in_threadpool(worklist_page, self._catalogue, query.selection)
        return await run_in_threadpool(lambda: self._page(request, "worklist.html", **context, every_row=True))

    def next_recording(self, request: Request) -> Response:
        return RedirectResponse(next_waiting(self._catalogue, request.path_params["key"]), 303)

    async def next_in_list(self, request: Request) -> Response:
        """Answer with the next recording's address.

        The page sends the rest of its list, in the order in which it was shown.
        """
        query = _NextQuery.model_validate_json(await request.body())
        return JSONResponse(await run_in_threadpool(first_still_selected, self._catalogue, query.keys, query.selection))

    def recording(self, request: Request) -> Response:
        opened = self._open(request)
        context = recording_page(opened)
        context["data"] |= {"standing": self._triage(request, opened), "readOnly": self._catalogue.read_only}
        context["columns"] = shown_cells(opened.state, load_shown_columns(self._catalogue.folder))
        self._record(request.user, OPENED, opened.state.opaque_id, "recording")
        return self._page(request, "recording.html", **context, max_note=MAX_NOTE)

    def teach(self, request: Request) -> Response:
        return self._page(request, "teach.html")

    async def offers(self, request: Request) -> Response:
        """Answer with segments to label.

        Pages post their search words, which can be a name, since a proxy logs addresses.
        """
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

    async def time(self, request: Request) -> Response:
        query = _TimeQuery.model_validate_json(await request.body())
        return JSONResponse(await run_in_threadpool(lambda: find_time(self._open(request), query.words, query.near_s)))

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
        return attachment(self._download(request, "", files.join(self._catalogue.folder.path, SUMMARY)), SUMMARY)

    def report(self, request: Request) -> Response:
        state = self._catalogue.state(request.path_params["key"])
        if REPORT not in state.outputs:
            raise HTTPException(404, "This recording has no report.")
        report = self._download(request, state.opaque_id, self._catalogue.folder.recording(state.recording, REPORT))
        # The stored report gets its columns only when a run ends.
        report = with_columns(report, shown_cells(state, load_shown_columns(self._catalogue.folder)))
        return attachment(without_folder_links(report), f"{state.recording}-{REPORT}")

    def export(self, request: Request) -> Response:
        if (kind := request.path_params["kind"]) not in KINDS:
            raise HTTPException(404)
        opened = self._open(request)
        reviewed = review(opened.folder, self._catalogue.decisions, opened.state, opened.timeline, opened.fault)
        document = make_document(kind, reviewed)
        self._record(request.user, DOWNLOADED, opened.state.opaque_id, kind)
        return attachment(document.pieces, document.name)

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

    def _download(self, request: Request, key: str, path: str) -> bytes:
        content = read_within(self._catalogue.folder, path)
        self._record(request.user, DOWNLOADED, key, files.name(path))
        return content


def _asset(request: Request) -> Response:
    name = request.path_params["name"]
    if not (name in asset_names() and (kind := _ASSET_TYPES.get(os.path.splitext(name)[1]))):
        raise HTTPException(404)
    return Response(asset(name), media_type=kind)


def make_app(
    catalogue: Catalogue, publisher: Publisher, access: ByLink | ByProxy, remark: Callable[[str], None] = print
) -> Starlette:
    recorder = AccessRecorder(catalogue, remark)
    station = _Station(catalogue, publisher, recorder)
    routes = [
        Route("/", station.worklist),
        Route("/search", station.search, methods=["POST"]),
        Route("/assets/{name}", _asset),
        Route(f"/{SUMMARY}", station.summary),
        *ComparisonRoutes(catalogue.folder, recorder).routes,
        Route("/teach", station.teach),
        Route("/teach/offers", station.offers, methods=["GET", "POST"]),
        Route("/recordings/{key}", station.recording),
        Route("/recordings/{key}/next", station.next_recording),
        Route("/recordings/{key}/next", station.next_in_list, methods=["POST"]),
        Route("/recordings/{key}/report", station.report),
        Route("/recordings/{key}/export/{kind}", station.export),
        Route("/recordings/{key}/ecg", station.ecg),
        Route("/recordings/{key}/time", station.time, methods=["POST"]),
        Route("/recordings/{key}/decisions", station.triage),
        Route("/recordings/{key}/decisions", station.decide, methods=["POST"]),
    ]
    middleware = [Middleware(Guard, access), Middleware(RequestBodyLimitMiddleware, MAX_BODY_BYTES)]
    faults = dict.fromkeys((HolterQCError, OSError, ValidationError), station.fault)
    return Starlette(routes=routes, middleware=middleware, exception_handlers=faults)
