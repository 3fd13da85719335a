"""`identify`."""

from collections.abc import Callable, Mapping
from typing import Annotated, Any, Unpack

from drsim.errors import InputError, Notice, spell, warn_of
from drsim.plugins import named_object
from drsim.runs import options, sources
from drsim.runs.arguments import Flag
from drsim.runs.calling import command, current, workers, workspace
from drsim.runs.run import Run, of_page

_TABLES = "baseline parameters validation advice behaviours days drift candidates skipped"


@command
def identify(
    load: options.Load,
    model: Annotated[Any, Flag("auto|total|qp|house|MODEL", repeat=True)] = None,
    *,
    method: Annotated[str, Flag("end-to-end|paper|two-step|control-group")] = "end-to-end",
    env: Annotated[str, Flag("auto|day-ahead|real-time")] = "auto",
    reference_price: options.ReferencePrice = None,
    baseline: options.File = None,
    control: options.File = None,
    series: options.OwnSeries = None,
    test_from: options.TestFrom = None,
    fix: Annotated[Mapping[str, float] | options.Names | None, Flag("NAME=NUMBER")] = None,
    free: Annotated[options.Names | None, Flag("NAME")] = None,
    network: Annotated[Any, Flag("MODULE:NAME")] = None,
    mixture: bool = False,
    rolling_days: Annotated[int | None, Flag("N")] = None,
    seed: options.Seed = 0,
    device: options.Device = "auto",
    jobs: options.Jobs = 1,
    scheduler: options.Scheduler = None,
    **reading: Unpack[options.MeterOptions],
) -> Run:
    """Find how customers respond to prices, and their baselines, from net load.

    Args:
        model: The form of the customer. Use auto, or several, to choose for each meter. Default:
            total.
        method: How to fit.
        env: Whether prices were announced. auto: yes, unless the load shows otherwise.
        baseline: The meters' baselines, if they are known.
        control: Meters that saw no price signal.
        fix: Hold a parameter.
        free: Fit one more parameter.
        network: Your own baseline network.
        mixture: Look for two kinds of day.
        rolling_days: Also fit in moving windows, to show drift.
    """
    held = sources.named_numbers(fix, spell("--fix"), "alpha=25")
    others = {
        "baseline": sources.file_of(baseline, "true_baseline"),
        "control": sources.file_of(control, "load"),
        "series": sources.named_files(series, spell("--series")),
    }
    readings = sources.meters_from(
        sources.meter_arguments(load, reading) | others, progress=current().progress
    )

    from drsim.learners import identify as learner
    from drsim.learners.twins import twin_reference
    from drsim.report.identification import identification_page

    found = learner.identify(
        readings,
        model or "total",
        method=method,
        env=env,
        reference_price=reference_price,
        test_from=test_from,
        fix=held,
        free=sources.as_list(free),
        network=named_object(spell("--network"), network) if isinstance(network, str) else network,
        mixture=mixture,
        rolling_days=rolling_days,
        seed=seed,
        device=device,
        workers=workers(jobs, scheduler),
    )
    if save_twin(found.save_scenario):
        warn_of(twin_reference(found.context, found.reference_price)[1])
    settings = {"model": found.model, "method": method, "env": found.env, "seed": seed}
    settings["reference_price"] = found.reference_price
    result = {**settings, "level": 0.95, "meters": _by_meter(found)}
    result["skipped"] = dict(found.skipped.to_numpy())
    tables = {name: table for name in _TABLES.split() if len(table := getattr(found, name))}
    return of_page(identification_page(found, settings), result, tables)


def save_twin(save: Callable[[Any], object]) -> bool:
    """Add a learner's scenario to the run. If the data allows none, the other results stand."""
    folder = workspace()
    try:
        save(folder)
    except InputError as error:
        if isinstance(error.__context__, OSError):  # the fault is the disk's, and not the data's
            raise
        warn_of([Notice("no_scenario", f"No scenario was written. {error}")])
        return False
    return True


def _by_meter(found: Any) -> dict[str, Any]:
    meters = {row.pop("meter"): row | {"parameters": {}} for row in found.meters.to_dict("records")}
    for row in found.parameters.to_dict("records"):
        own = meters[row.pop("meter")]["parameters"]
        own[row.pop("parameter")] = row
    for row in found.validation.to_dict("records"):
        meters[row.pop("meter")]["validation"] = row
    for key in ("response_by_price", "advice", "behaviours"):
        for row in getattr(found, key).to_dict("records"):
            meters[row.pop("meter")].setdefault(key, []).append(row)
    return meters
