"""Which files of a folder a run of drsim wrote. Only those may be replaced or deleted."""

import re
from collections.abc import Iterable
from pathlib import Path, PurePosixPath
from typing import Any

from drsim.documents import leaves, parse_json, parse_toml
from drsim.errors import InputError
from drsim.provenance import file_digest

RESULT, REPORT = "result.json", "report.html"
# The key of result.json that lists the run's other files.
MANIFEST = "manifest"
TRAINING = ("run.json", "checkpoint.pt", "agent.json", "agent.npz", "scenario.toml")

# By command, the files that its runs always have and those that some have. A folder from before
# the manifest is known by these names, and a clash with the first kind is refused before the work.
_SCORES = "scores.csv episodes.csv held_out.csv"
_FILES = {
    "simulate": ("load.csv true_baseline.csv weather.csv totals.csv", ""),
    "train": (f"{_SCORES} learning_curve.csv {' '.join(TRAINING)}", ""),
    "evaluate": (_SCORES, ""),
    "benchmark": ("scores.csv episodes.csv", ""),
    "identify": (
        "baseline.csv parameters.csv validation.csv",
        "scenario.toml advice.csv behaviours.csv days.csv drift.csv candidates.csv skipped.csv",
    ),
    "forecast": (
        "predictions.csv forecasts.csv errors.csv pulse.csv candidates.csv",
        "scenario.toml inputs/model_1/model.json inputs/model_1/weights.npz",
    ),
    "baseline": (
        "baseline.csv events.csv portfolio.csv distribution.csv profile.csv checks.csv",
        "skipped.csv season.csv placebo.csv matches.csv self_test.csv comparison.csv",
    ),
    "settle": ("payments.csv rules.csv", ""),
    "outlook": ("events.csv hourly.csv self_test.csv", "openadr.json"),
    "target": (
        "selected.csv customers.csv",
        "responses.csv availability.csv by_customers.csv skipped.csv",
    ),
    "bill": ("bills.csv", ""),
    "design": ("tariff.json impacts.csv scores.csv scenario.toml", ""),
    "price": ("prices.csv openadr.json", ""),
    "population": ("devices.csv ownership.csv peak_days.csv", "scenario.toml"),
    "pilot": ("assignment.csv power.csv", ""),
    "impact": ("effects.csv meters.csv", ""),
    "devices": ("devices.csv", ""),
}
_INSPECTED = {"price": "prices", "temperature": "weather", "value": "series"}
_KEPT = re.compile(
    r"chunks/[0-9a-f]{24}/[^/]+|chunks/[0-9a-f]{32}\.client|cells/.+-[0-9a-f]{20}\.json"
)


def owned(folder: Path) -> set[str]:
    """The files of the run in a folder, by their paths within it."""
    return {name for name in listed(folder) if is_plain_file(folder, name)}


def edited(folder: Path) -> list[str]:
    """Those that are no longer as the run wrote them."""
    recorded = manifest_of(folder)["files"].items()
    return [n for n, was in recorded if is_plain_file(folder, n) and file_digest(folder / n) != was]


def listed(folder: Path) -> set[str]:
    """The files that the run in a folder says it has, finished or not."""
    result, training, names = _content(folder / RESULT), _content(folder / "run.json"), set[str]()
    if MANIFEST in result and "drsim" in _table(result, "versions"):
        return {RESULT, *filter(_is_within, _table(_table(result, MANIFEST), "files"))}
    if "drsim" in _table(result, "versions") and isinstance(result.get("command"), str):
        names |= {RESULT, REPORT, *_earlier_tables(folder, result)}
    if "drsim" in _table(training, "versions"):
        logs = folder.glob("tensorboard/events.out.tfevents.*")
        names |= {*TRAINING, *(f"tensorboard/{log.name}" for log in logs)}
    return names | stored_inputs(folder) if "scenario.toml" in names else names


def currency_of(folder: Path) -> str | None:
    """The currency that the run in a folder names."""
    return _content(folder / RESULT).get("currency")


def usual_files(command: str) -> list[str]:
    """The files that every run of a command has, so far as that is known beforehand."""
    always, some = _FILES.get("train" if command == "demo" else command, ("", ""))
    series = ("load", "prices", "weather") if "scenario.toml" in always + some else ()
    return [RESULT, REPORT, *always.split(), *(f"inputs/{name}.csv" for name in series)]


def kept_work(folder: Path) -> set[str]:
    """The chunks and benchmark cells that a stopped run left, which a finished one makes idle."""
    found = (*folder.glob("chunks/*"), *folder.glob("chunks/*/*"), *folder.glob("cells/*"))
    names = (path.relative_to(folder).as_posix() for path in found)
    return {name for name in names if _KEPT.fullmatch(name) and is_plain_file(folder, name)}


def stored_inputs(folder: Path) -> set[str]:
    """The files under inputs/ that were saved with the folder's scenario."""
    content, names = _content(folder / "scenario.toml"), set[str]()
    # A saved scenario spells out its format and its clock, and marks its series as checked.
    if "format" not in content or "timezone" not in _table(content, "series"):
        return names
    found = dict(leaves(content))
    for place, value in found.items():
        if isinstance(value, str) and value.startswith("inputs/") and _is_within(value):
            if found.get((*place[:-1], "keep_flagged")):
                names.add(value)
            elif value.startswith("inputs/model_"):
                inside = (folder / value).rglob("*")
                names |= {value, *(path.relative_to(folder).as_posix() for path in inside)}
    return names


def manifest_of(folder: Path) -> dict[str, Any]:
    """The digest of each of a run's `files`, and the kinds of the columns of its `tables`."""
    content = _table(_content(folder / RESULT), MANIFEST)
    files = {name: own for name, own in _table(content, "files").items() if _is_within(name)}
    return {"files": files, "tables": _table(content, "tables")}


def is_plain_file(folder: Path, name: str) -> bool:
    """A link is the user's, and so is whatever it leads to."""
    return (folder / name).is_file() and not any(p.is_symlink() for p in along(folder, name))


def along(folder: Path, name: str) -> Iterable[Path]:
    """The folders on the way from `folder` to its file `name`, and then that file."""
    parts = PurePosixPath(name).parts
    return (folder.joinpath(*parts[:count]) for count in range(1, len(parts) + 1))


def check_name(name: object) -> None:
    if not _is_within(name):
        raise InputError(f"{name!r} names no file within a run's folder. Choose a plainer name.")


def _is_within(name: object) -> bool:
    return isinstance(name, str) and all(
        re.fullmatch(r'[^\\:*?"<>|\x00-\x1f]+', part) and part not in (".", "..")
        for part in name.split("/")
    )


def _earlier_tables(folder: Path, result: dict[str, Any]) -> Iterable[str]:
    """The tables of a run that has no manifest. Those with everyday names need more evidence."""
    command = result["command"]
    yield from " ".join(_FILES.get(command, ())).split()
    if command == "simulate":
        yield "events.csv" if result.get("env") == "events" else "prices.csv"
        if _begins(folder / "bills.csv", b"meter,month,energy,demand,fixed,total,"):
            yield "bills.csv"
    elif command == "bill" and len(_table(result, "tariffs")) > 1:
        yield "impacts.csv"
    elif command == "inspect":
        for kind in (str(result.get("quantity")), *_table(result, "other_quantities")):
            yield from filter(_is_within, [f"{_INSPECTED.get(kind, kind)}.csv"])
    elif command == "reproduce":
        tables = (key for key, rows in result.items() if isinstance(rows, list))
        yield from filter(_is_within, (f"{key}.csv" for key in tables if key != "warnings"))


def _begins(path: Path, start: bytes) -> bool:
    if not path.is_file():
        return False
    with path.open("rb") as file:
        return file.read(len(start)) == start


def _content(path: Path) -> dict[str, Any]:
    """Nothing if the file is missing or damaged, since it then proves nothing."""
    try:
        parse = parse_toml if path.suffix == ".toml" else parse_json
        content = parse(path.read_text("utf-8-sig"), path, "")
    except (OSError, ValueError):
        return {}
    return content if isinstance(content, dict) else {}


def _table(content: dict[str, Any], key: str) -> dict[str, Any]:
    return table if isinstance(table := content.get(key), dict) else {}
