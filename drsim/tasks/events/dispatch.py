"""The task of spending a season's few events on the days when they are worth most."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from drsim.customers.cost import simulated, state_cost
from drsim.progress import Progress
from drsim.scenario import Scenario
from drsim.tasks.events.programme import programme_of, with_events
from drsim.tasks.events.references import foresee, tuned_threshold
from drsim.tasks.events.seasons import Seasons
from drsim.tasks.policies import observing
from drsim.tasks.task import (
    Controller,
    Episodes,
    EpisodeSet,
    Info,
    Plan,
    Played,
    References,
    Rule,
    Start,
    Task,
    check_options,
    check_split,
    worst_tenth,
)

THRESHOLD, FORESIGHT = "threshold", "foresight"
_SCORED_SEASONS, _WATCHED_SEASONS = 48, 16
_SUMMED = ("profit", "called", "true_saving_kwh", "estimated_saving_kwh", "payment", "penalty")


@dataclass(frozen=True)
class EventResult:
    """Means per season. A `score` of 0 is to call no event, and 1 is the plan with foresight.

    `worst_tenth_cost` is the mean loss of the worst tenth of seasons, and negative for a profit.
    """

    score: float
    score_low: float
    score_high: float
    profit: float
    events: float
    true_saving_kwh: float
    estimated_saving_kwh: float
    payment: float
    penalty: float
    opted_out_percent: float
    worst_tenth_cost: float | None = None


class EventDispatch(Task):
    """One step is a day of a season, and an action calls an event or does not."""

    kind = family = "events"
    terminates = True
    rules = (THRESHOLD,)
    reference_names = (THRESHOLD, FORESIGHT)

    def __init__(self, scenario: Scenario) -> None:
        super().__init__(scenario)
        self.programme = programme_of(scenario)
        self.names, self.action_size = self.programme.names, self.programme.action_size

    @classmethod
    def spelled_out(cls, scenario: Scenario) -> Scenario:
        return with_events(scenario)

    def length(self, split: str) -> int:
        check_split(split)
        return self.programme.rules.season_days

    def draw(self, split: str, seeds: Sequence[int], options: Sequence[Mapping]) -> EpisodeSet:
        """A season's seed fixes its days too."""
        check_options(options, [])
        return EpisodeSet(np.zeros(len(seeds), int), np.array(seeds), self.length(split), split)

    def fixed(self, split: str, seed: int, most: int | None = None) -> EpisodeSet:
        seeds = np.random.default_rng(seed).integers(2**63, size=most or _SCORED_SEASONS)
        return self.draw(split, seeds.tolist(), [])

    def begin(self, chosen: EpisodeSet, detail: bool = False) -> Seasons:
        return Seasons.drawn(self.programme, chosen.split, chosen.seeds.tolist(), detail)

    @property
    def reward_scale(self) -> float:
        return self.programme.reward_scale

    def reward(self, outcome: Info, relative: bool) -> np.ndarray:
        return outcome["profit"] / (self.reward_scale if relative else 1.0)

    def info(self, outcome: Info) -> Info:
        return outcome

    def play(self, chosen: EpisodeSet, controller: Controller) -> Played:
        size = 2 * len(chosen), chosen.days * self.world.calendar.steps_per_day
        state_cost("Scoring a policy", simulated(self.world.groups), *size, always=False)
        seasons = self.begin(chosen)
        return self.played([seasons.step(controller(seasons)) for _ in range(seasons.length)])

    def played(self, days: Sequence[Info]) -> Played:
        """Return the record of whole seasons. Its `more` has each entry of the info as (E, days).

        Args:
            days: the info of each day.
        """
        run = {name: np.transpose([day[name] for day in days]) for name in days[0]}
        season, day = np.indices(run["profit"].shape)
        columns = {"season": season, "day": day + 1} | run
        table = pd.DataFrame({name: values.ravel() for name, values in columns.items()})
        dates = self.scenario.inputs.index[table.pop("interval")].strftime("%Y-%m-%d")
        table.insert(2, "date", dates)
        return Played(-run["profit"].sum(axis=1), table, run)

    def rule(self, name: str, seed: int = 0) -> Rule:
        return tuned_threshold(self.programme) if name == THRESHOLD else super().rule(name)

    def references(self, chosen: EpisodeSet, progress: Progress, device: str) -> References:
        progress("Planning", 0)
        threshold, plan = observing(self, self.rule(THRESHOLD)), Plan(foresee(self.begin(chosen)))
        progress("Planning", 1)
        return References({THRESHOLD: threshold, FORESIGHT: plan}, None, FORESIGHT)

    def result(
        self, scores: tuple[float, float, float], own: Played, zero: Played | None
    ) -> EventResult:
        stayed = own.more["enrolled"][:, -1].mean() / self.scenario.customer_count
        sums = (float(own.more[key].sum(axis=1).mean()) for key in _SUMMED)
        return EventResult(*(*scores, *sums, float(100 - 100 * stayed), worst_tenth(own.cost)))

    def episode_table(self, chosen: EpisodeSet, played: Mapping[str, Played]) -> pd.DataFrame:
        profits = {f"profit_{name}": -one.cost for name, one in played.items()}
        return pd.DataFrame({"season": np.arange(len(chosen))} | profits)

    def start(self) -> Start:
        """At first, events are rare and strong."""
        first = np.r_[-0.6, np.full(self.action_size - 1, 0.5)]
        return Start(first, self.fixed("train", 0, _WATCHED_SEASONS), 0.0, 1)

    def gradient_fault(self, device: str) -> str:
        return "an event is called or not, which has no gradient. Train on prices"

    def frame(self, outcomes: Sequence[Info], episodes: Episodes, row: int) -> np.ndarray:
        from drsim.tasks.rendering import draw_season

        return draw_season(outcomes, row, episodes.length)
