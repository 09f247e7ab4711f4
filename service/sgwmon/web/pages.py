"""Routes for the pages that people read: the dashboard, and each UTC day."""

import html
import json
import re
from collections.abc import Sequence
from contextlib import suppress
from datetime import date
from string import Template
from typing import Annotated

from fastapi import APIRouter, Path, Query, Request, Response
from fastapi.responses import FileResponse, HTMLResponse

from sgwmon.core import names
from sgwmon.pages import STATIC, plotly_script
from sgwmon.publishing.day import Day, render_day
from sgwmon.web.context import Context, ContextOf, bad_parameter
from sgwmon.web.queries import RunQuery, Statistic

Chapters = Sequence[tuple[float, str]]
"""What the demo injects: the GPS time from which each sentence holds."""

_FIRST_DAY, _LAST_DAY = date(1980, 1, 6), date(2115, 12, 31)  # of GPS time in 32 bits
_MOST_RUNS = 3  # on a day's page; each earlier one gets a link
_HEADERS = {
    # Plotly sets inline styles and draws heat maps as data URLs.
    "Content-Security-Policy": "default-src 'self'; style-src 'self' 'unsafe-inline'; img-src 'self' data: blob:",
    "Cache-Control": "no-cache",
}

router = APIRouter(tags=["pages"], default_response_class=HTMLResponse)


class DayQuery(RunQuery):
    statistic: Statistic = "sign"


def dashboard(token: str | None, chapters: Chapters) -> Response:
    page = Template((STATIC / "dashboard.html").read_text(encoding="utf-8"))
    filled = page.substitute(token=html.escape(token or ""), chapters=html.escape(json.dumps(chapters)))
    return HTMLResponse(filled, headers=_HEADERS)


def _day(name: str) -> Day:
    with suppress(ValueError):
        if re.fullmatch("[0-9]{8}", name) and _FIRST_DAY <= (day := date.fromisoformat(name)) <= _LAST_DAY:
            return Day.of(day)
    raise bad_parameter("day", f"give a date as YYYYMMDD, from {_FIRST_DAY:%Y%m%d} to {_LAST_DAY:%Y%m%d}", "path")


def _runs_of(context: Context, day: Day) -> list[int]:
    """Newest first: those with minutes on that day, or else the one that was going on, or else the first."""
    database, present = context.recorder.database, context.snapshot()

    def holds(run: int, baselines: Sequence[str], start: int, end: int) -> bool:
        if run == present.run:
            return any(span.extent() for span in present.spans(None, start, end))
        return any(database.extent(run, name, start, end) for name in baselines)

    runs = {run.id: names.baselines(run.settings.analysis.detectors) for run in reversed(database.runs())}
    found = [run for run, baselines in runs.items() if holds(run, baselines, *day.minutes)]
    begun = (run for run, baselines in runs.items() if holds(run, baselines, 0, day.end))
    return found or [next(begun, present.run)]


@router.get("/day/{day}")
@router.get("/day/{day}/", include_in_schema=False)
def day_page(
    context: ContextOf,
    request: Request,
    day: Annotated[str, Path(description="YYYYMMDD")],
    query: Annotated[DayQuery, Query()],
) -> Response:
    """The summary of a UTC day, in every run that has strain of it. Another site's page may embed it."""
    times = _day(day)
    runs = [query.run] if query.run else _runs_of(context, times)
    snapshots = [context.snapshot(run) for run in runs[:_MOST_RUNS]]
    root = "../.." if request.url.path.endswith("/") else ".."
    return HTMLResponse(render_day(times, snapshots, runs[_MOST_RUNS:], query.statistic, root), headers=_HEADERS)


@router.get("/plotly.min.js", include_in_schema=False)
async def plotly() -> Response:
    return FileResponse(plotly_script(), headers={"Cache-Control": "max-age=86400"})
