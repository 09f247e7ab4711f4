"""Query parameters. An unknown one is refused: a misspelt `start` would otherwise give the whole run."""

import math
from typing import Annotated, Literal

from pydantic import BaseModel, BeforeValidator, ConfigDict, Field, ValidationInfo, WithJsonSchema, field_validator

from sgwmon.ledger.cuts import MOST_NOTCHES
from sgwmon.settings import values

Time = Annotated[
    float,
    BeforeValidator(values.time),
    WithJsonSchema({"type": ["number", "string"], "description": "GPS seconds, or ISO 8601 in UTC"}),
]
Alpha = Annotated[float, BeforeValidator(values.alpha), Field(description="0, 0.667 or 3")]
Band = Annotated[tuple[float, float], BeforeValidator(values.notch), WithJsonSchema({"type": "string"})]
Runs = Annotated[str, Field(pattern=r"^[0-9]{1,9}(,[0-9]{1,9}){1,19}$")]
Statistic = Literal["sign", "rank", "linear"]


def _not_too_many(notches: object) -> object:
    if isinstance(notches, list) and len(notches) > MOST_NOTCHES:
        raise ValueError(f"too many notches: at most {MOST_NOTCHES} can be given, not {len(notches)}")
    return notches


FEW_ENOUGH = BeforeValidator(_not_too_many)


class Strict(BaseModel):
    model_config = ConfigDict(extra="forbid", frozen=True)

    @field_validator("end", check_fields=False)
    @classmethod
    def _not_before_start(cls, end: float | None, info: ValidationInfo) -> float | None:
        if end is not None and end < (info.data.get("start") or 0):
            raise ValueError("end is before start")
        return end


class RunQuery(Strict):
    run: int | None = Field(None, ge=1, description="By default, the present one")


class BaselineQuery(RunQuery):
    baseline: str | None = Field(None, max_length=16, description="Such as H1L1; by default, the first")


class TimesQuery(Strict):
    run: Annotated[int, Field(ge=1)] | Runs | None = Field(
        None,
        union_mode="left_to_right",
        description="By default, the present one. Several, as in 1,2, are read together.",
    )
    start: Time | None = None
    end: Time | None = None

    @property
    def span(self) -> tuple[float, float]:
        return self.start or 0.0, math.inf if self.end is None else self.end


class SpanQuery(TimesQuery, BaselineQuery):  # type: ignore[misc]
    pass


class TrialQuery(SpanQuery):
    notch: Annotated[tuple[Band, ...], FEW_ENOUGH] = Field((), description="LOW:HIGH in Hz, beside the listed ones")


class PageQuery(SpanQuery):
    limit: int = Field(500, ge=1, le=2000)


class StatisticQuery(BaselineQuery):
    statistic: Statistic = "sign"


class SpectrumQuery(SpanQuery, StatisticQuery):  # type: ignore[misc]
    pass


class EstimateQuery(StatisticQuery):
    alpha: Alpha = 0.0


class HistoryQuery(SpanQuery, EstimateQuery):  # type: ignore[misc]
    time_scale: Annotated[int, BeforeValidator(values.time_scale)] = 8
    points: int = Field(500, ge=1, le=5000)
