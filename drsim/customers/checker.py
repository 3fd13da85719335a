"""The conformance suite for customer models."""

import warnings
from contextlib import suppress
from typing import Any, NoReturn

import numpy as np

from drsim.arrays import Array, to_numpy
from drsim.compiler import compilation
from drsim.compiler.comparison import agree, extreme_prices
from drsim.compiler.footprint import Footprint
from drsim.compiler.purity import Effect, Kind, Watch
from drsim.customers.conditions import AnySeries
from drsim.customers.driver import series_read_by
from drsim.customers.inspected import Inspected
from drsim.customers.model import Arrays, CustomerModel, complete_parameters, declared_parameters
from drsim.customers.registry import model_of
from drsim.customers.simulators.checker import check_simulator
from drsim.customers.simulators.courses import Simulated
from drsim.customers.trial import run_trial
from drsim.errors import InputError

# All different, so that a swapped axis cannot broadcast by luck.
_ENVIRONMENTS, _CUSTOMERS, _STEPS = 3, 5, 48
# Per MWh. A model must work at these prices. Beyond them, only its two paths must agree.
_LOW_PRICE, _HIGH_PRICE = -50.0, 1000.0
_SWEEPS, _METHODS = 4, ("step", "initial_state")


def check_customer_model(
    model: CustomerModel | type[CustomerModel] | str,
    parameters: Arrays | None = None,
    series: Arrays | None = None,
) -> None:
    """Test shapes, purity, finite values, determinism and batch independence.

    The model runs for two days under real-time and announced prices, from −50 to 1000 per MWh:
    alone, in turn with another environment, and both compiled and plain. The first fault raises an
    `InputError` that says how to mend it. A model that runs only in NumPy, or cannot be compiled,
    passes with a warning.

    Args:
        model: an instance, a class that takes no arguments, or a name.
        parameters: a number each, in place of the model's defaults.
        series: values for the series that it reads, each a number or 48 of them. Any other series
            is drawn between 0.2 and 1.
    """
    model = model_of(model)
    if isinstance(model, Simulated):
        return check_simulator(model, parameters, series)
    case = _Case(model, parameters or {}, series or {})
    for announced in (False, True):
        whole = case.first_run(announced)
        _check_repeatable(case, announced, whole)
        _check_in_turn(case, announced, whole)
        _check_independence(case, announced, whole)
        _check_compiled(case, announced)
    if problem := _torch_problem(case, whole[0]):
        warnings.warn(
            f"{case.name} {problem}. It works in every environment, but has gradients only where "
            "it is compiled, and none on a GPU. Take array functions from signal.xp.",
            stacklevel=2,
        )


class _Case:
    """A model with made-up customers and days."""

    def __init__(self, model: CustomerModel, parameters: Arrays, series: Arrays) -> None:
        self.model, self.name, rng = model, type(model).__name__, np.random.default_rng(0)
        self._as_given = complete_parameters(model, {"peak_kw": 3.0, **parameters}, _CUSTOMERS)
        self.values = {
            key: np.clip(self._as_given[key] * rng.uniform(0.9, 1, _CUSTOMERS), one.low, one.high)
            for key, one in declared_parameters(model).items()
        }
        shape = (_ENVIRONMENTS, _STEPS)
        self.inputs: dict[str, Any] = {
            "prices": rng.uniform(0, 150, shape),
            "profile": rng.uniform(0.2, 1, shape),
            "temperature_c": rng.normal([[-15], [15], [35]], 3, shape),
            "noise": rng.standard_normal((*shape, _CUSTOMERS)),
        }
        self.inputs["prices"][:, [5, 11, 17]] = 0, _LOW_PRICE, _HIGH_PRICE
        self.inputs["profile"][:, 8] = 0
        made_up, read = AnySeries(_STEPS), series_read_by(model, self._as_given, 60)
        self.series = {key: made_up[key] for key in read if key != "weather"}
        self.series |= {key: to_numpy(one) for key, one in series.items()}

    def run(
        self,
        model: CustomerModel,
        announced: bool,
        rows: slice = slice(None),
        who: slice = slice(None),
        prices: Array = None,
        steps: int = _STEPS,
    ) -> Array:
        """Consumption and discomfort, (2, E, T, N), of some environments and customers."""
        inputs = self.inputs if prices is None else self.inputs | {"prices": prices}
        inputs = {key: one[rows, :steps] for key, one in inputs.items()}
        inputs["noise"] = inputs["noise"][..., who]
        series = {k: one[..., :steps] if one.ndim else one for k, one in self.series.items()}
        chosen = {key: value[who] for key, value in self.values.items()}
        trial = run_trial(model, parameters=chosen, announced=announced, series=series, **inputs)
        return np.stack([to_numpy(trial.consumption_kwh), to_numpy(trial.discomfort)])

    def first_run(self, announced: bool) -> np.ndarray:
        """The customers differ a little in every parameter, unless the model cannot take that."""
        try:
            return self.run(Inspected(self.model), announced)
        except InputError:  # a parameter may be a count, or be bound to another
            self.values = self._as_given | {"peak_kw": self.values["peak_kw"]}
            return self.run(Inspected(self.model), announced)

    def effect(self, kind: Kind, announced: bool, steps: int = _STEPS) -> Effect | None:
        """What else of this kind the model does. In a whole run, also on which line."""
        watch = Watch(Footprint(self.model, _METHODS), lines=steps == _STEPS)
        with compilation(False), suppress(Exception), np.errstate(all="ignore"), watch.watching():
            self.run(self.model, announced, steps=steps)
        return watch.effects.get(kind)


def _located(effect: Effect | None) -> str:
    if effect is None:
        return ""
    return f": {effect.what}" + (f" ({effect.line})" if effect.line else "")


def _close(found: np.ndarray, expected: np.ndarray) -> bool:
    """Loose enough for a solver that starts from its last solution."""
    return bool(np.allclose(found, expected, rtol=1e-5, atol=1e-6))


def _check_repeatable(case: _Case, announced: bool, whole: np.ndarray) -> None:
    """A rare draw need not show in the results, so the generators themselves are watched."""
    footprint = Footprint(case.model, _METHODS)
    again = case.run(Inspected(case.model), announced)
    if footprint.drawn_from() or (not announced and case.effect(Kind.CHANCE, announced, steps=2)):
        raise InputError(
            f"{case.name} can give two results for the same input"
            f"{_located(case.effect(Kind.CHANCE, announced))}. Take all randomness from `noise`, "
            "so that a seed fixes an episode and its true baseline has the same draws."
        )
    if not _close(again, whole):
        _refuse_memory(case, announced, "gave two results for the same input")


def _check_in_turn(case: _Case, announced: bool, whole: np.ndarray) -> None:
    """Environments and their true baselines share one model, and take turns with it."""
    day = _STEPS // 2

    def another_episode(step: int) -> None:
        if step == day // 2:
            prices = case.inputs["prices"][::-1, ::-1]
            case.run(Inspected(case.model), announced, prices=prices, steps=day)

    with suppress(InputError):
        found = case.run(Inspected(case.model, another_episode), announced, steps=day)
        if _close(found, whole[:, :, :day]):
            return
    _refuse_memory(
        case, announced, "gives other results when a second environment runs between its steps"
    )


def _refuse_memory(case: _Case, announced: bool, what: str) -> NoReturn:
    cause = case.effect(Kind.CHANGE, announced) or case.effect(Kind.CLOCK, announced)
    raise InputError(
        f"{case.name} {what}{_located(cause)}. Keep what changes in the state, not on self or in a "
        "global. To keep objects on self, subclass drsim.customers.Simulator."
    )


def _check_independence(case: _Case, announced: bool, whole: np.ndarray) -> None:
    model = Inspected(case.model)
    for what, part, expected in (
        ("environment", case.run(model, announced, rows=slice(1, 2)), whole[:, 1:2]),
        ("customer", case.run(model, announced, who=slice(3, 4)), whole[..., 3:4]),
    ):
        if not _close(part, expected):
            raise InputError(
                f"{case.name}: one {what}'s result depends on the other {what}s in the batch. "
                f"Remove any sum, mean, maximum or fixed index across the {what} axis."
            )


def _check_compiled(case: _Case, announced: bool) -> None:
    """It is compiled and gives the same, or else the notice says why it is not compiled."""
    if not case.model.compiled:
        return
    rng, shape = np.random.default_rng(1), (_ENVIRONMENTS, _STEPS)
    even = rng.permutation(np.linspace(_LOW_PRICE, _HIGH_PRICE, _SWEEPS * np.prod(shape)))
    extreme = extreme_prices(_ENVIRONMENTS * _STEPS, rng).reshape(shape)
    for prices in (case.inputs["prices"], *even.reshape(-1, *shape), extreme):
        with np.errstate(all="ignore"):
            try:
                with compilation(False):
                    plain = case.run(case.model, announced, prices=prices)
            except Exception:
                if prices is not extreme:
                    case.run(Inspected(case.model), announced, prices=prices)  # says what is wrong
                continue
            found = case.run(case.model, announced, prices=prices)
        for what, ours, theirs in zip(("consumption", "discomfort"), found, plain, strict=True):
            for at in np.argwhere(~agree(ours, theirs))[:1]:
                raise InputError(
                    f"{case.name} gives a {what} of {ours[*at]:g} when it is compiled and of "
                    f"{theirs[*at]:g} when it is not, at a price of {prices[*at[:2]]:g}. Let it "
                    "depend on neither the type nor the size of an array, and compute with floats. "
                    "Or set `compiled = False` in the class."
                )


def _torch_problem(case: _Case, expected: np.ndarray) -> str | None:
    import torch

    prices = torch.tensor(case.inputs["prices"], requires_grad=True)
    try:
        with compilation(False):
            found = case.run(case.model, True, prices=prices)[0]
    except Exception as error:
        return f"does not run in torch ({type(error).__name__}: {error})"
    return None if _close(found, expected) else "gives other results in torch than in NumPy"
