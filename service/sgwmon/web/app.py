"""The web application."""

import logging
import sqlite3
import time
from collections.abc import Callable
from dataclasses import replace
from ipaddress import ip_address

from fastapi import FastAPI, Request, Response
from fastapi.exceptions import RequestValidationError
from fastapi.responses import JSONResponse
from fastapi.staticfiles import StaticFiles
from fastapi_offline import FastAPIOffline
from prometheus_client import CollectorRegistry, ProcessCollector, generate_latest

from sgwmon import __version__
from sgwmon.conditioning.grid import STRIDE
from sgwmon.errors import SgwmonError
from sgwmon.live.recorder import Recorder
from sgwmon.pages import STATIC
from sgwmon.results.snapshot import Snapshot
from sgwmon.settings.table import Settings
from sgwmon.web import actions, cost, diagnostics, notches, operators, pages, publishing, results, witnesses
from sgwmon.web.cache import ResponseCache
from sgwmon.web.context import Context
from sgwmon.web.metrics import MonitorCollector
from sgwmon.web.middleware import BodyLimit, ConcurrencyLimit, Prefix


def is_loopback(host: str) -> bool:
    try:
        return ip_address(host).is_loopback
    except ValueError:
        return host.lower() == "localhost"


_SPAN_QUERIES = ("/api/v1/cost", "/api/v1/estimate", "/api/v1/history", "/api/v1/intervals")
_BY_FREQUENCY = (
    *("/api/v1/diagnostics/omega-spectrum", "/api/v1/diagnostics/coherence"),
    *("/api/v1/magnetic", "/api/v1/witness-coherence"),
)
_POLLED = (
    *("estimate", "history", "alerts", "exclusions", "notches", "actions", "runs"),
    *("diagnostics/layers", "diagnostics/lines"),
)
_AGES_HOLD = 0.5  # seconds for which the status may repeat its data ages, of which the page shows whole seconds

logger = logging.getLogger(__name__)


def _printable(part: object) -> object:
    return part.encode(errors="replace").decode() if isinstance(part, str) else part


async def _invalid(request: Request, error: Exception) -> Response:
    """FastAPI's own answer repeats the input, which fails for NaN and for text that is not Unicode."""
    assert isinstance(error, RequestValidationError)
    problems = [
        {"type": each["type"], "loc": list(map(_printable, each["loc"])), "msg": _printable(each["msg"])}
        for each in error.errors()
    ]
    return JSONResponse({"detail": problems}, 422)


async def _unavailable(request: Request, error: Exception) -> Response:
    logger.warning("%s failed: %s", request.url.path, error)
    return JSONResponse({"detail": str(error)}, 503)


def _cached(context: Context) -> dict[str, Callable[[Snapshot], object] | None]:
    """What dashboards ask again and again. Two answers also show the detectors, which move on with every block."""

    def of_status(snapshot: Snapshot) -> object:
        now = replace(context.recorder.conditions(), gps=None, ages={})
        return snapshot.tail.detectors, now, time.monotonic() // _AGES_HOLD

    def of_spectra(snapshot: Snapshot) -> object:
        return [(tail.gps or 0) // STRIDE for tail in snapshot.tail.detectors.values()]

    plain = dict.fromkeys([*(f"/api/v1/{name}" for name in _POLLED), *_BY_FREQUENCY, *diagnostics.AGAINST_TIME])
    return plain | {"/api/v1/status": of_status, "/api/v1/diagnostics/spectra": of_spectra}


def create_app(
    recorder: Recorder, settings: Settings, token_on_page: bool = False, chapters: pages.Chapters = ()
) -> FastAPI:
    """With `token_on_page`, whoever opens the dashboard at a loopback address may act. That is for the demo alone."""
    app = FastAPIOffline(title="sgwmon", version=__version__, redoc_url=None)
    app.state.context = context = Context(recorder, settings)
    if settings.root_path:
        app.add_middleware(Prefix, prefix=settings.root_path, put_on=True)
    app.state.operators = operators.names_by_token(settings)
    app.add_middleware(ConcurrencyLimit, paths=_SPAN_QUERIES, at_once=4, what="queries over a span")
    app.add_middleware(ConcurrencyLimit, paths=["/api/v1/intervals.csv"], at_once=4, what="CSV downloads")
    app.add_middleware(ConcurrencyLimit, paths=_BY_FREQUENCY, at_once=4, what="queries by frequency")
    app.add_middleware(ConcurrencyLimit, paths=publishing.PATHS, at_once=2, what="exports, fits and reports")
    app.add_middleware(ConcurrencyLimit, paths=diagnostics.AGAINST_TIME, at_once=2, what="spectrograms")
    app.add_middleware(ConcurrencyLimit, paths=["/day/"], at_once=2, what="pages of a day")
    app.add_middleware(ResponseCache, ready=context.ready, paths=_cached(context))
    app.add_middleware(BodyLimit)
    if settings.root_path:
        app.add_middleware(Prefix, prefix=settings.root_path, put_on=False)
    app.add_exception_handler(RequestValidationError, _invalid)
    for kind in (SgwmonError, sqlite3.Error):
        app.add_exception_handler(kind, _unavailable)
    for router in (
        pages.router,
        results.router,
        diagnostics.router,
        publishing.router,
        witnesses.router,
        actions.records,
        actions.actions,
        cost.router,
        notches.records,
        notches.actions,
    ):
        app.include_router(router)
    registry = CollectorRegistry()
    registry.register(MonitorCollector(context))
    ProcessCollector(registry=registry)

    @app.get("/metrics", tags=["service"], response_class=Response, responses={200: {"content": {"text/plain": {}}}})
    def metrics() -> Response:
        """Prometheus text."""
        return Response(generate_latest(registry), media_type="text/plain; version=0.0.4; charset=utf-8")

    @app.get("/healthz", tags=["service"], responses={503: {"description": "It does not work"}})
    def healthz(response: Response) -> dict[str, str]:
        """200 while the process works."""
        problem = recorder.vitals.problem or context.status().problem
        response.status_code = 503 if problem else 200
        return {"status": problem or "ok"}

    @app.get("/readyz", tags=["service"], responses={503: {"description": "It is waiting"}})
    async def readyz(response: Response) -> dict[str, str]:
        """200 once the source is connected and subscribed."""
        vitals = recorder.vitals
        trouble = vitals.problem or (vitals.waiting_for and f"waiting for {vitals.waiting_for}")
        response.status_code = 503 if trouble else 200
        return {"status": trouble or "ready"}

    @app.get("/", include_in_schema=False)
    async def dashboard(request: Request) -> Response:
        # The name is tested too, since another site's page can point its own name at this machine.
        token = settings.token if token_on_page and is_loopback(request.url.hostname or "") else None
        return pages.dashboard(token, chapters)

    app.mount("/static", StaticFiles(directory=STATIC))
    return app
