"""An episode so far, as an image."""

from collections.abc import Sequence

import numpy as np
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure

from drsim.arrays import Backend
from drsim.scenario import Scenario
from drsim.simulation.episodes import Outcome
from drsim.simulation.play import join
from drsim.simulation.world import world_of


def draw_frame(
    scenario: Scenario, history: Sequence[Outcome], row: int, start: int, span: int
) -> np.ndarray:
    """Prices above, loads below, for the `span` intervals from `start`: (480, 800, 3) bytes."""
    world, hours = world_of(scenario), scenario.calendar.step_hours
    figure = Figure((8, 4.8), dpi=100)
    figure.subplots_adjust(0.11, 0.1, 0.98, 0.93, hspace=0.1)
    above, below = figure.subplots(2, sharex=True)
    edges = np.arange(span + 2) * hours / 24
    wholesale = world.wholesale_price[start : start + span + 1]
    above.stairs(wholesale, edges, baseline=None, color="grey", label="wholesale")
    if history:
        outcome = join(Backend(), history)
        live = outcome.live[row]
        assert outcome.baseline is not None
        for axes, values, colour, label in (
            (above, outcome.price, "#d55e00", "price"),
            (below, outcome.baseline.usage.load_kwh / hours, "grey", "true baseline"),
            (below, outcome.usage.load_kwh / hours, "#0072b2", "load"),
        ):
            shown = values[row, live]
            axes.stairs(shown, edges[: len(shown) + 1], baseline=None, color=colour, label=label)
        below.legend(loc="upper right", ncols=2)
    above.legend(loc="upper right", ncols=2)
    above.set_title(
        f"{scenario.name}, from {scenario.inputs.index[start]:%Y-%m-%d}", parse_math=False
    )
    above.set(ylabel="price per MWh", xlim=(0, edges[-2]))
    below.set(ylabel="kW", xlabel="days")
    canvas = FigureCanvasAgg(figure)
    canvas.draw()
    return np.array(canvas.buffer_rgba())[..., :3].copy()
