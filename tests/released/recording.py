"""What a release promises: its names, arguments, flags, environment ids and seeded episodes.

`python tests/released/recording.py FOLDER`, with a release on the path, writes its record. A record
is never written again.
"""

import dataclasses
import importlib
import inspect
import json
import pkgutil
import sys
from pathlib import Path

import gymnasium
import numpy as np
import typer

import drsim

ENV_IDS = ["drsim/RealTimePricing-v0", "drsim/DayAheadPricing-v0", "drsim/EventDispatch-v0"]
SCENARIOS = ["backlog", "qp", "thermal", "mixed"]
_CLOCK_CHANGE = {"timezone": "Europe/London", "start": "2023-10-25", "days": 32}
CASES = {
    f"{name} {env_id}": (env_id, {"scenario": name}, None)
    for name in SCENARIOS
    for env_id in ENV_IDS
} | {
    f"{objective} {env_id}": (
        env_id,
        {
            "scenario": "mixed",
            "objective": objective,
            "overrides": {"series": _CLOCK_CHANGE, "step_minutes": 30, "episode_days": 2},
        },
        {"day": "2023-10-28"},
    )
    for objective in ("tracking", "profit")
    for env_id in ENV_IDS[:2]
}
_DRAWN = dict.fromkeys(("prices", "weather", "load"), "realistic")
CASES |= {
    f"{name} {env_id}": (env_id, arguments, None)
    for name, arguments in {
        "suburb": {"scenario": "suburb"},
        "forecasts": {"scenario": "mixed", "forecasts": _DRAWN},
        "resample": {"scenario": "mixed", "overrides": {"resample": True}},
        "price impact": {
            "scenario": "thermal",
            "objective": "peak",
            "overrides": {"price_impact": 40},
        },
    }.items()
    for env_id in (ENV_IDS[:2] if name == "price impact" else ENV_IDS)
}


def arguments_of(function):
    """[name, kind, default] of each argument. A default that is not plain data is just "given"."""

    def default(value):
        if value is inspect.Parameter.empty:
            return "required"
        plain = value is None or isinstance(value, bool | int | float | str)
        return repr(value) if plain else "given"

    try:
        listed = inspect.signature(function).parameters.values()
    except (TypeError, ValueError):
        return None
    return [[p.name, p.kind.name, default(p.default)] for p in listed]


def members_of(kind):
    ours = [base for base in kind.__mro__ if base.__module__.startswith("drsim")]
    names = {name for base in ours for name in vars(base) if not name.startswith("_")}
    names |= {f.name for f in dataclasses.fields(kind)} if dataclasses.is_dataclass(kind) else set()
    found = {name: getattr(kind, name, None) for name in sorted(names)}
    return {k: arguments_of(v) if inspect.isroutine(v) else None for k, v in found.items()}


def public_names():
    names = {}
    found = [info.name for info in pkgutil.walk_packages(drsim.__path__, "drsim.")]
    for name in ["drsim", *(name for name in found if "__main__" not in name)]:
        module = importlib.import_module(name)
        for key in getattr(module, "__all__", ()):
            value = getattr(module, key)
            own = str(getattr(value, "__module__", "")).startswith("drsim")
            names[f"{name}:{key}"] = {
                "arguments": arguments_of(value) if own else None,
                "members": members_of(value) if own and inspect.isclass(value) else {},
            }
    return names


def flags():
    from drsim.cli import app

    return {
        name: sorted(flag for p in command.params for flag in (*p.opts, *p.secondary_opts))
        for name, command in typer.main.get_command(app).commands.items()
    }


def defaults():
    """The default of each flag that has a plain one."""
    from drsim.cli import app

    return {
        name: {p.opts[0]: repr(p.default) for p in command.params if p.default not in (None, False)}
        for name, command in typer.main.get_command(app).commands.items()
    }


def episode(case):
    """One seeded episode. Of the observations, every seventh is kept."""
    env_id, arguments, options = CASES[case]
    env, rng = gymnasium.make(env_id, **arguments), np.random.default_rng(1)
    seen, steps, ended = [env.reset(seed=3, options=options)[0]], [], False
    while not ended:
        observation, reward, *ends, info = env.step(rng.uniform(-1, 1, env.action_space.shape))
        seen.append(observation)
        steps.append({"reward": reward, "ends": ends} | info)
        ended = any(ends)
    record = {key: np.array([step[key] for step in steps], dtype=float) for key in steps[0]}
    return record | {
        "names": np.array(env.unwrapped.observation_names),
        "observations": np.array(seen[::7]),
        "next_start": env.reset()[0],
    }


if __name__ == "__main__":
    folder = Path(sys.argv[1])
    folder.mkdir()
    ids = sorted(key for key in gymnasium.registry if key.startswith("drsim/"))
    names = ",\n".join(f"{json.dumps(k)}: {json.dumps(v)}" for k, v in public_names().items())
    (folder / "names.json").write_text(f"{{\n{names}\n}}\n", "utf-8")
    commands = json.dumps({"environments": ids, "flags": flags(), "defaults": defaults()}, indent=1)
    (folder / "commands.json").write_text(commands + "\n", "utf-8")
    episodes = {f"{case}|{k}": v for case in CASES for k, v in episode(case).items()}
    np.savez_compressed(folder / "episodes.npz", **episodes)
