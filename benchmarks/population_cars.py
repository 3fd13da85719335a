"""Fit the regression that finds cars, and score it on homes that it was not fitted to.

    DRSIM_DATA=... python benchmarks/population_cars.py

Real Norwegian sessions are laid at random on Swiss and Californian homes. Some are made larger,
more frequent or delayed to the night, as at houses. The weights go into `population/cars.py`.
"""

import os
from pathlib import Path

import numpy as np
import pandas as pd
from scipy.special import expit
from scipy.stats import rankdata

from drsim.learners.population.cars import WINDOW_DAYS, signs

DATA = Path(os.environ["DRSIM_DATA"])
HOURS, CARS_EACH, OWNERSHIP, FOLDS, RIDGE = 24 * WINDOW_DAYS, 8, 0.12, 5, 0.2


def weeks_of(frame: pd.DataFrame) -> np.ndarray:
    return frame.to_numpy()[: len(frame) // HOURS * HOURS].T.reshape(-1, WINDOW_DAYS, 24)


def car(users: list[np.ndarray], rng: np.random.Generator) -> np.ndarray:
    kind, start, kwh = rng.random(), np.empty(0), np.empty(0)
    while kwh.sum() < (500 if 0.72 < kind < 0.84 else 100):
        more = users[rng.integers(len(users))] - [168 * rng.integers(52), 0]
        start, kwh = more[(more[:, 0] > 0) & (more[:, 0] < HOURS)].T
    power = rng.choice([3.6, 7.2] if kind < 0.76 else [3.7, 7.4, 11])
    if kind > 0.94:
        start = np.where(start % 24 > 14, start // 24 * 24 + rng.integers(22, 26), start)
    kwh = kwh * (1 if kind < 0.76 else 1.5)
    so_far = np.clip((np.arange(HOURS + 1) - start[:, None]) * power, 0, kwh[:, None])
    return np.diff(so_far).sum(axis=0).clip(0, power).reshape(WINDOW_DAYS, 24)


def fit(terms: np.ndarray, has: np.ndarray) -> np.ndarray:
    weight = np.where(has, OWNERSHIP / CARS_EACH, 1 - OWNERSHIP)
    found, ridge = np.zeros(terms.shape[1]), RIDGE * np.sign(np.arange(terms.shape[1]))
    for _ in range(20):
        p = expit(terms @ found)
        curve = (terms.T * (weight * p * (1 - p))) @ terms + np.diag(ridge)
        found += np.linalg.solve(curve, terms.T @ (weight * (has - p)) - ridge * found)
    return found


def terms_of(homes: np.ndarray) -> np.ndarray:
    return np.c_[np.ones(len(homes)), signs(homes)]


def auc(score: np.ndarray, has: np.ndarray) -> float:
    return (rankdata(score)[has].mean() - (has.sum() + 1) / 2) / (~has).sum()


def main() -> None:
    swiss, fontana, laid = (
        pd.read_csv(DATA / name, index_col=0)
        for name in (
            "swiss/load_kwh.csv",
            "fontana/load_kwh.csv",
            "norway_ev/on_swiss_homes_kwh.csv",
        )
    )
    sessions = pd.read_csv(DATA / "norway_ev/sessions.csv").query("charger == 'private'")
    monday = pd.Timestamp("2018-12-17")
    sessions["hour"] = (pd.to_datetime(sessions["start"].str[:16]) - monday) / pd.Timedelta("1h")
    users = [own[["hour", "energy_kwh"]].to_numpy() for _, own in sessions.groupby("user")]
    rng, count = np.random.default_rng(0), swiss.shape[1]
    homes = np.r_[weeks_of(swiss), others := weeks_of(fontana)]
    home = np.r_[np.arange(count), count + np.arange(len(others)) // (len(fontana) // HOURS)]
    with_cars = (homes + np.array([car(users, rng) for _ in homes]) for _ in range(CARS_EACH))
    terms = np.vstack([terms_of(homes), *map(terms_of, with_cars)])
    has, fold = np.arange(len(terms)) >= len(homes), np.tile(home % FOLDS, CARS_EACH + 1)

    given = terms_of(weeks_of(swiss.add(laid, fill_value=0)[swiss.columns]))
    own, published = np.zeros(len(terms)), np.zeros(count)
    for held in range(FOLDS):
        found = fit(terms[fold != held], has[fold != held])
        own[fold == held] = expit(terms[fold == held] @ found)
        published[held::FOLDS] = expit(given[held::FOLDS] @ found)
    owners = swiss.columns.isin(laid.columns)
    print(f"AUC on held-out homes, all kinds of car: {auc(own, has):.3f}")
    print(f"AUC on held-out homes, on_swiss_homes_kwh.csv: {auc(published, owners):.3f}")
    table = pd.DataFrame({"stated": published, "true": owners})
    print(table.groupby(pd.cut(published, [0, 0.1, 0.5, 0.9, 1])).agg(["mean", "size"]).round(2))
    print("Intercept and weights:", fit(terms, has).round(2).tolist())


if __name__ == "__main__":
    main()
