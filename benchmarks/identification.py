"""`identify`: its speed, and with --accuracy the coverage of its intervals and the limits it finds.

It runs on the Iowa loads if DRSIM_DATA names the public data, and on synthetic ones otherwise.
"""

import sys
import time
import warnings
from dataclasses import replace
from unittest.mock import patch

import cvxpy as cp
import numpy as np
import torch
from cvxpylayers.torch import CvxpyLayer
from timing import study, verdict

from drsim.learners.identify import forms, identify
from drsim.qp import solve
from drsim.reproduce.identification import TRAIN_DAYS, estimates, feeder, total_response

RNG = np.random.default_rng(0)


def trial(readings, alpha, limit):
    price = RNG.uniform(5, 150, len(readings.index))
    return replace(
        readings, price=price, load_kwh=readings.load_kwh + total_response(price, alpha, limit)
    )


def through_cvxpylayers():
    """`solve` for model (10) with Moreau, and q = price / α as the parameter."""
    y, q, limit = cp.Variable(24), cp.Parameter(24), cp.Parameter()
    problem = cp.Problem(
        cp.Minimize(q @ y + 0.5 * cp.sum_squares(y)), [cp.sum(y) <= limit, cp.sum(y) >= -limit]
    )
    layer = CvxpyLayer(problem, [q, limit], [y], solver="MOREAU")

    def rival(price, alpha, least, most, floor, ceiling, **unused):
        q = torch.as_tensor(price / alpha)
        limit = torch.as_tensor(ceiling)[..., -1].clamp(max=1e4).expand(q.shape[:-1])
        response = layer(q.reshape(-1, 24), limit.reshape(-1))[0].reshape(q.shape)
        return response if torch.is_tensor(price) else response.detach().numpy()

    return rival


def speed(readings) -> bool:
    many = replace(
        readings,
        load_kwh=readings.load_kwh.iloc[:, np.arange(59) % len(readings.meters)].set_axis(
            [f"m{k}" for k in range(59)], axis=1
        ),
    )
    many = trial(many, 25.0, 4.0)
    one, rival = many.sample(), through_cvxpylayers()
    identify(one)
    taken, alphas = {"one": [], "many": [], "cvxpylayers": []}, {}
    for name in ["one", "cvxpylayers", "one", "many", "one"] * 3:
        with patch.object(forms, "solve", rival if name == "cvxpylayers" else solve):
            start = time.perf_counter()
            alphas[name] = estimates(identify(many if name == "many" else one))["estimate"].iloc[0]
            taken[name].append(time.perf_counter() - start)
    seconds = {name: np.median(times) for name, times in taken.items()}
    print(", ".join(f"{name}: {s:.2f} s, α = {alphas[name]:.3f}" for name, s in seconds.items()))
    return all(
        [
            verdict(
                "a fit through cvxpylayers over ours",
                seconds["cvxpylayers"] / seconds["one"],
                at_least=10,
            ),
            verdict("59 meters over one", seconds["many"] / seconds["one"], at_most=15),
        ]
    )


def accuracy(readings) -> bool:
    covered, silent = [], []
    for fit in range(200):
        meter, alpha = (
            readings.only([readings.meters[fit % len(readings.meters)]]),
            RNG.uniform(10, 50),
        )
        own = estimates(identify(trial(meter, alpha, RNG.uniform(1, 10)), seed=fit)).iloc[0]
        covered.append(own["low"] <= alpha <= own["high"])
    for _ in range(3):
        silent += list(~identify(trial(readings, 1e12, 1.0)).meters["responds"])
    errors, flagged, bus = [], [], readings.sample()
    for fit in range(12):
        price = RNG.uniform(-100, 100, len(bus.index))
        limits = RNG.uniform(0.8, 1.2, 4) * [-3, 3, -8, 8]
        limits[fit % 4] *= 100
        response = solve(price.reshape(-1, 24), RNG.uniform(10, 25), *limits).reshape(-1, 1)
        found = identify(
            replace(bus, price=price, load_kwh=bus.load_kwh + response), "general"
        ).parameters[1:]
        errors += list(np.delete(np.abs(found["estimate"].to_numpy() / limits - 1), fit % 4))
        flagged.append(not found["identifiable"].iloc[fit % 4])
    return all(
        [
            verdict("share of 200 fits that the 95% interval covers", np.mean(covered), 0.9, 0.99),
            verdict("share of unresponsive meters called so", np.mean(silent), at_least=0.95),
            verdict("worst error of 36 limits that bind", np.max(errors), at_most=0.1),
            verdict("share of 12 limits that never bind flagged", np.mean(flagged), at_least=1),
        ]
    )


if __name__ == "__main__":
    warnings.filterwarnings("ignore", "solver='auto'|Batch size|backward_with_mode")
    training = feeder(study()).during(0, 24 * TRAIN_DAYS)
    sys.exit(not (accuracy if "--accuracy" in sys.argv else speed)(training))
