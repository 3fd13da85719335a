"""The page of `drsim benchmark`."""

import pandas as pd
from matplotlib.figure import Figure

from drsim.benchmark import BenchmarkResult
from drsim.benchmark.entrants import REFERENCES
from drsim.report.figures import BLUE, GREY
from drsim.report.page import Page, Section, counted

# With more policies than this the table has no room for intervals, and leaves them to the figure.
_MOST_WITH_INTERVALS = 4
# Lower scores are drawn at the figure's edge, or one failed agent would squeeze all the others.
_LOWEST_DRAWN = -1.0


def score_grid(result: BenchmarkResult) -> pd.DataFrame:
    """A row per task and a column per policy, as text."""
    cells: dict[str, dict[str, str]] = {}
    roomy = result.scores["policy"].nunique() <= _MOST_WITH_INTERVALS
    for row in result.scores.to_dict("records"):
        text = f"{row['score']:z.2f}"
        text += f" ({row['score_low']:z.2f} to {row['score_high']:z.2f})" if roomy else ""
        cells.setdefault(row["task"], {})[row["policy"]] = text
    return pd.DataFrame(cells).T.fillna("–").reset_index(names="task", allow_duplicates=True)


def benchmark_page(result: BenchmarkResult) -> Page:
    scores = result.scores
    # The sentence is about the first policy that is no mere reference, if there is one.
    leading = min(scores["policy"], key=lambda name: name in REFERENCES)
    first = scores[scores["policy"] == leading]
    low, high = first["score"].min(), first["score"].max()
    span = f"from {low:z.2f} to {high:z.2f}" if len(first) > 1 else f"{low:z.2f}"
    answer = f"On {counted(len(first), 'task')}, {leading} scores {span}."
    if scores["policy"].nunique() > 1:
        best = scores.loc[scores.groupby("task", sort=False)["score"].idxmax()].to_dict("records")
        hardest = min(best, key=lambda row: row["score"])
        where = f"On the hardest, {hardest['task']}, the" if len(best) > 1 else "The"
        answer += f" {where} best is {hardest['policy']}, with {hardest['score']:z.2f}."
    note = (
        "0 is the best flat price, or to call no event. 1 is a planner that knows the future: a "
        "ceiling that no policy can reach. mpc, which knows the customers' model but only the "
        "forecasts, is the fair comparison. The 95% intervals are over episodes and, where a "
        "policy was trained more than once, over seeds."
    )
    tasks = [f"{task.name} ({task.env}): {task.description}" for task in result.tasks]
    sections = [
        Section("Scores", note, score_grid(result), _intervals(scores)),
        Section("Tasks", "A version's test episodes never change.", items=tasks),
    ]
    facts = {"form": "quick" if result.quick else "full"}
    return Page("The drsim benchmark", answer, result.notices, sections, facts)


def _intervals(scores: pd.DataFrame) -> Figure:
    figure = Figure(figsize=(8, 0.9 + 0.2 * len(scores)), layout="constrained")
    axes, rows = figure.subplots(), range(len(scores))
    low, score, high = (
        scores[name].clip(lower=_LOWEST_DRAWN) for name in ("score_low", "score", "score_high")
    )
    axes.hlines(rows, low, high, color=BLUE)
    below = scores["score"] < _LOWEST_DRAWN
    axes.plot(score.mask(below), rows, "o", score.where(below), rows, "<", color=BLUE, markersize=4)
    for end in (0, 1):
        axes.axvline(end, color=GREY, linewidth=0.8)
    for row in (
        row for row in rows[1:] if scores["task"].iloc[row] != scores["task"].iloc[row - 1]
    ):
        axes.axhline(row - 0.5, color=GREY, linewidth=0.4)
    axes.set_yticks(rows, scores["task"] + ": " + scores["policy"], parse_math=False)
    axes.set(xlabel="score", ylim=(len(scores) - 0.5, -0.5))
    return figure
