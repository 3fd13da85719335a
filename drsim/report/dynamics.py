"""The report of `drsim forecast`."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from drsim.learners.dynamics import FittedDynamics, ForecastTest, error_measures
from drsim.money import amount, per_mwh
from drsim.report.figures import BLUE, GREY, ORANGE, label_dates, legend_above, panels, wall_clock
from drsim.report.page import Page, Section


def by_lead(tested: pd.DataFrame) -> pd.DataFrame:
    """The errors of a backtest and the share that its intervals covered, by steps ahead."""
    rows = []
    for lead, own in tested.dropna(subset="observed_kwh").groupby("steps_ahead"):
        covered = 100 * own["observed_kwh"].between(own["low_kwh"], own["high_kwh"]).mean()
        measures = error_measures(own["observed_kwh"], own["forecast_kwh"])
        rows.append({"steps_ahead": lead, **measures, "covered_percent": covered})
    return pd.DataFrame(rows)


def forecast_page(
    fitted: FittedDynamics,
    tested: pd.DataFrame,
    pulse: pd.DataFrame,
    test: ForecastTest,
    settings: Mapping[str, Any],
) -> Page:
    leads, level = by_lead(tested), f"{100 * settings['level']:g}%"
    first, last = leads.iloc[0], leads.iloc[-1]
    answer = (
        f"On days that it never saw, the {fitted.name} model errs by "
        f"{amount(first['mape_percent'])}% one step ahead, and by {amount(last['mape_percent'])}% "
        f"at {last['steps_ahead']:.0f} steps."
    )
    compared = [
        {
            "forecast": name.replace("_", " "),
            "MAPE, %": one["mape_percent"],
            "SDAPE, %": one["sdape_percent"],
            "MAE, kWh": one["mae_kwh"],
        }
        for name, one in {fitted.name: first, **test.rivals}.items()
    ]
    tried = fitted.candidates.assign(
        order=fitted.candidates["order"].astype("string").fillna("–"),
        chosen=np.where(fitted.candidates["chosen"], "yes", ""),
    )
    tried = tried.rename(
        columns={
            "mape_percent": "MAPE, %",
            "mae_kwh": "next step_kwh",
            "far_mae_kwh": "all steps_kwh",
        }
    )
    sections = [
        Section(
            "Self-test on held-out days",
            "The model against simple rules, on the days that took no part in fitting. The table "
            "has the absolute errors one step ahead.",
            pd.DataFrame(compared),
            items=[
                f"Its error is {amount(1 - test.skill)} times that of the best simple rule one "
                f"step ahead, and {amount(1 - test.far_skill)} times over all steps.",
                f"Its {level} intervals hold {test.covered:.0%} of the readings.",
                "With the true prices in place of those of other days, its error "
                f"{'falls' if test.price_z >= 0 else 'rises'} by {abs(test.price_z):.1f} standard "
                "errors.",
            ],
        ),
        Section(
            "A price pulse",
            f"The change in load when one hour costs {per_mwh(fitted.scaling.price[1])} "
            "more than the mean price.",
            figure=pulse_figure(pulse),
        ),
        Section(
            "Many steps ahead",
            f"Under the prices and the weather that came, with {level} intervals.",
            figure=_example(tested),
        ),
        Section(
            "Error and coverage",
            f"The intervals should cover {level}.",
            figure=_leads(leads, settings["level"]),
        ),
        Section("Models tried", "Mean absolute errors on the validation weeks.", tried),
    ]
    return Page("How the load follows prices", answer, fitted.notices, sections, settings)


def pulse_figure(pulse: pd.DataFrame) -> Figure:
    figure, (axes,) = panels(1, height=2.6)
    hours = pulse["hours"]
    axes.axhline(0, color=GREY, linewidth=1)
    axes.bar(hours, pulse["change_kwh"], 0.9 * hours.iloc[1], color=BLUE, label="mean")
    axes.vlines(
        hours,
        pulse["low_kwh"],
        pulse["high_kwh"],
        color="black",
        label="5% to 95% of starting times",
    )
    axes.set(xlabel="hours since the pulse began", ylabel="kWh per interval")
    legend_above(axes)
    return figure


def _example(tested: pd.DataFrame) -> Figure:
    """Four forecasts, end to end."""
    origins = tested["origin"].unique()[:: int(tested["steps_ahead"].max())][:4]
    figure, (axes,) = panels(1, height=2.8)
    for number, origin in enumerate(origins):
        own, hidden = tested[tested["origin"] == origin], "_" * bool(number)
        x = wall_clock(own["timestamp"])
        axes.fill_between(x, own["low_kwh"], own["high_kwh"], color=ORANGE, alpha=0.2, linewidth=0)
        axes.plot(x, own["observed_kwh"], color=BLUE, linewidth=1, label=f"{hidden}observed")
        axes.plot(x, own["forecast_kwh"], color=ORANGE, linewidth=1, label=f"{hidden}forecast")
        axes.axvline(x[0], color=GREY, linestyle=":", label=f"{hidden}made at")
    axes.set_ylabel("kWh per interval")
    legend_above(axes)
    label_dates(axes)
    return figure


def _leads(leads: pd.DataFrame, level: float) -> Figure:
    figure, (above, below) = panels(2, height=1.6)
    above.plot(leads["steps_ahead"], leads["mape_percent"], color=BLUE, marker=".")
    below.plot(leads["steps_ahead"], leads["covered_percent"], color=BLUE, marker=".")
    below.axhline(100 * level, color=GREY, linewidth=1)
    above.set(ylabel="MAPE, %", ylim=(0, None))
    below.set(
        xlabel="steps ahead",
        ylabel="covered, %",
        ylim=(min(100 * level - 15, leads["covered_percent"].min()), 100),
    )
    return figure
