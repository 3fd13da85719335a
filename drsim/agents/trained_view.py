"""Compare what a model saw and did in training with what it is about to see and do.

A Stable-Baselines3 model keeps its spaces, its last observation and, unless it was loaded from a
file, its environment. A score on any other view of the task would be wrong, so that is refused.
"""

import copy
from collections.abc import Callable
from typing import Any

import gymnasium
import numpy as np
from gymnasium.wrappers import NormalizeObservation
from stable_baselines3.common.vec_env import VecNormalize

from drsim.agents.agent import other_price_range
from drsim.envs.scripted import ScriptedEnv
from drsim.errors import InputError, Notice
from drsim.tasks.task import Task

# Layers that change neither what a policy observes nor what its actions do.
_HARMLESS = frozenset(
    {
        *("DummyVecEnv", "SubprocVecEnv", "Monitor", "VecMonitor", "VecCheckNan"),
        *("VecVideoRecorder", "OrderEnforcing", "PassiveEnvChecker", "TimeLimit", "Autoreset"),
        *("RecordEpisodeStatistics", "RecordVideo", "RenderCollection", "NormalizeReward"),
    }
)
_CHANGING = (gymnasium.ObservationWrapper, gymnasium.ActionWrapper)
_REMEDY = "Pass wrap=, a function that puts the same wrappers around an environment."
_LOADING = "wrap=lambda env: VecNormalize.load(path, DummyVecEnv([lambda: env]))"


def normaliser_for(
    name: str, model: Any, inner: ScriptedEnv, outer: Any
) -> tuple[Callable[[Any], Any], list[Notice]]:
    """Return what normalises the observations of `outer` as in training, and any warnings."""
    trained, given, wrapped = _layers_in_training(model), _layers(outer), outer is not inner
    notices = _same_task(name, training_task(model), inner)
    _check_spaces(name, model, outer, wrapped)
    notices += _missing_wrappers(name, trained, given, wrapped)
    notices += _freeze_statistics(name, trained, given)
    if not trained and not wrapped:
        notices += _signs_of_normalisation(name, model, inner)

    own = next((one for one in trained if isinstance(one, VecNormalize) and one.norm_obs), None)
    if own is None or any(isinstance(one, VecNormalize) for one in given):
        return lambda observation: observation, notices
    if any(_matters(one) for one in trained[: trained.index(own)]):
        raise InputError(
            f"'{name}' was trained with other wrappers around its VecNormalize. Pass them all in "
            f"wrap=, around that: {_LOADING}."
        )
    return own.normalize_obs, notices


def training_task(model: Any) -> Task | None:
    """The task of the environment that a model still holds, if it is one of drsim's."""
    trained = _layers_in_training(model)
    task = vars(trained[-1]).get("task") if trained else None
    return task if isinstance(task, Task) else None


def _layers_in_training(model: Any) -> list[Any]:
    return _layers(model.get_env()) if hasattr(model, "get_env") else []


def _layers(env: Any) -> list[Any]:
    """The wrappers of an environment from the outside in, and last the environment."""
    layers = []
    while env is not None:
        layers.append(env)
        own = vars(env)
        env = own.get("venv") or own.get("env") or next(iter(own.get("envs", ())), None)
    return layers


def _matters(layer: Any) -> bool:
    is_wrapper = isinstance(layer, gymnasium.Wrapper) or "venv" in vars(layer)
    harmless = isinstance(layer, gymnasium.RewardWrapper | VecNormalize)
    return is_wrapper and not harmless and type(layer).__name__ not in _HARMLESS


def _same_task(name: str, task: Task | None, inner: ScriptedEnv) -> list[Notice]:
    if task is None:
        return []
    if (task.names, task.action_size) != (inner.task.names, inner.task.action_size):
        raise InputError(
            f"'{name}' was trained in the environment '{task.kind}' with {len(task.names)} "
            f"observations, and '{inner.task.kind}' here has other ones, {len(inner.task.names)} "
            "in all. Match env=, the series and the objective to those of its training."
        )
    if task.scenario.scales != inner.task.scenario.scales:
        raise InputError(
            f"'{name}' was trained with its series on other scales. Load the scenario with "
            f"overrides={{'scales': {task.scenario.scales}}}."
        )
    return other_price_range(task.world.price, inner.task.world.price)


def _check_spaces(name: str, model: Any, outer: Any, wrapped: bool) -> None:
    for kind in ("observation", "action"):
        own, here = getattr(model, f"{kind}_space", None), getattr(outer, f"{kind}_space")
        if isinstance(own, gymnasium.Space) and not _alike(own, here, bounds=kind == "action"):
            remedy = "Make wrap= give what it was trained with." if wrapped else _REMEDY
            raise InputError(
                f"'{name}' has the {kind} space {own}, and this environment has {here}. If it was "
                f"trained behind wrappers: {remedy} Otherwise match env= and the scenario to its."
            )


def _alike(own: gymnasium.Space, here: gymnasium.Space, bounds: bool) -> bool:
    """A normalising wrapper widens the bounds of observations, and is looked for apart."""
    boxes = isinstance(own, gymnasium.spaces.Box) and isinstance(here, gymnasium.spaces.Box)
    return own.shape == here.shape if boxes and not bounds else own == here


def _missing_wrappers(
    name: str, trained: list[Any], given: list[Any], wrapped: bool
) -> list[Notice]:
    present = {type(layer) for layer in given}
    missing = [layer for layer in trained if _matters(layer) and type(layer) not in present]
    names = [type(layer).__name__ for layer in missing]
    certain = any(isinstance(layer, _CHANGING) for layer in missing)
    if trained and type(trained[-1]).__name__ == "SubprocVecEnv" and not wrapped:
        names += [kind.__name__ for kind in _CHANGING if trained[-1].env_is_wrapped(kind)[0]]
        certain = certain or len(names) > len(missing)
    if certain and not wrapped:
        raise InputError(f"'{name}' was trained behind {', '.join(names)}. {_REMEDY}")
    message = (
        f"'{name}' was trained behind {', '.join(names)}, and is scored without. If that changes "
        f"observations or actions, the score is wrong. {_REMEDY}"
    )
    return [Notice("wrapper_missing", message)] if names else []


def _freeze_statistics(name: str, trained: list[Any], given: list[Any]) -> list[Notice]:
    """Keep a normaliser in `wrap` from learning, and give a new one the statistics of training."""
    notices = []
    for layer in given:
        kind = next((k for k in (VecNormalize, NormalizeObservation) if isinstance(layer, k)), None)
        if kind is None or not getattr(layer, "norm_obs", True):
            continue
        if getattr(layer.obs_rms, "count", 1) < 1:
            source = next((one for one in trained if isinstance(one, kind)), None)
            if source is None:
                message = (
                    f"The {kind.__name__} around '{name}' is new, so it learns its statistics "
                    "while the model is scored. Give it those of the training, as its obs_rms."
                )
                notices.append(Notice("normaliser_untrained", message))
                continue
            layer.obs_rms = copy.deepcopy(source.obs_rms)
        setattr(layer, "training" if kind is VecNormalize else "update_running_mean", False)
    return notices


def _signs_of_normalisation(name: str, model: Any, inner: ScriptedEnv) -> list[Notice]:
    """A loaded model has lost its environment, but still holds the last thing that it saw."""
    last, names = getattr(model, "_last_obs", None), inner.task.names
    space = getattr(model, "observation_space", None)
    changed = isinstance(space, gymnasium.spaces.Box) and space != inner.observation_space
    telling = isinstance(last, np.ndarray) and "weekend" in names
    if isinstance(last, np.ndarray) and telling:
        changed = changed or not np.isin(last[..., names.index("weekend")], (0, 1)).all()
    if changed:
        raise InputError(
            f"'{name}' was trained on normalised or rescaled observations, and a saved model does "
            f"not hold the statistics. {_REMEDY} For VecNormalize: {_LOADING}."
        )
    if telling or getattr(model, "_last_original_obs", None) is None:
        return []
    message = (
        f"'{name}' was trained behind VecNormalize, which a saved model does not hold. Unless that "
        f"left observations alone, the score is wrong. Pass {_LOADING}."
    )
    return [Notice("wrapper_missing", message)]
