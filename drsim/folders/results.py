"""What later commands rely on in a `result.json`, which anyone may have edited."""

from pathlib import Path
from typing import Annotated, Any

from pydantic import BaseModel, ConfigDict, Field, ValidationError

from drsim.documents import named
from drsim.errors import InputError, Notice

_Number = Annotated[float, Field(ge=-1e30, le=1e30)]


class _Part(BaseModel):
    model_config = ConfigDict(strict=True)


class _Warning(_Part):
    code: str
    message: str


class _Result(_Part):
    warnings: list[_Warning] = []


class _Season(_Part):
    reduction_kwh: _Number
    low_kwh: _Number
    high_kwh: _Number


class _Increase(_Part):
    increase_kwh: _Number
    low_kwh: _Number
    high_kwh: _Number
    meters: int
    meter_hours: _Number


class _Baseline(_Result):
    meters: int
    meter_hours: _Number = 0
    season: _Season | None = None
    increase: _Increase | None = None
    level: Annotated[float, Field(ge=0.5, lt=1)] = 0.9
    timezone: str | None = None
    country: str | None = None
    error_correlation: Annotated[float, Field(ge=0, le=1)] | None = None


class _Estimate(_Part):
    estimate: _Number | None
    low: _Number | None
    high: _Number | None
    identifiable: bool


class _Validation(_Part):
    passed: bool | None = None
    skill: _Number | None = None
    missed_share: _Number | None = None


class _Meter(_Part):
    model: str | None = None
    responds: bool
    parameters: Annotated[dict[str, _Estimate], Field(min_length=1)]
    validation: _Validation | None = None


class _Identify(_Result):
    meters: Annotated[dict[str, _Meter], Field(min_length=1)]


class _Target(_Result):
    selected: list[str] = []


_SHAPES: dict[str, type[_Result]] = {
    "baseline": _Baseline,
    "identify": _Identify,
    "target": _Target,
}


def check_result(result: dict[str, Any], path: Path) -> None:
    try:
        _SHAPES.get(str(result.get("command")), _Result).model_validate(result)
    except ValidationError as error:
        fault = error.errors()[0]
        raise InputError(
            f"{path} is damaged at {named(fault['loc'])} ({fault['msg']}). Restore the file, or "
            "run again."
        ) from None


def notices_in(result: dict[str, Any]) -> list[Notice]:
    return [Notice(one["code"], one["message"]) for one in result.get("warnings", ())]
