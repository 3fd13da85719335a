"""A learner, with its command and its report, as another package would offer it."""

from drsim.learners import Meters, Readings, Workers, over_chunks
from drsim.report import Section, panels
from drsim.runs import Run


def night_shares(readings: Readings) -> dict:
    load = readings.load_kwh
    percent = 100 * load[load.index.hour < 6].sum() / load.sum()
    return {"shares": percent.rename_axis("meter").to_frame("night_percent")}


def owls(meters: Meters, workers: Workers, most_meters: int = 3) -> Run:
    """Find the meters that use most at night.

    Args:
        most_meters: How many to list.
    """
    shares = over_chunks(night_shares, meters, workers=workers)["shares"]
    found = shares.nlargest(most_meters, "night_percent")
    figure, (axes,) = panels(1)
    axes.hist(shares["night_percent"])
    axes.set(xlabel="use from 0 to 6 h, %", ylabel="meters")
    return Run(
        summary=f"{found['meter'].iloc[0]} uses the largest share of its energy at night.",
        result={"owls": list(found["meter"])},
        tables={"owls": found},
        sections=[Section("Night owls", "The largest shares first.", found, figure)],
    )
