"""Programs written against a release keep working. tests/stored covers what they stored."""

import importlib
import json
from pathlib import Path

import gymnasium
import numpy as np
import pytest
from released import recording

RECORDS = sorted(path.parent for path in Path(__file__).parent.glob("*/names.json"))
each_release = pytest.mark.parametrize("record", RECORDS, ids=lambda record: record.name)


def broken_calls(then, now):
    """How a call that suited the arguments `then` could fail, or mean something else, `now`."""
    current = {
        name: (position, kind, default) for position, (name, kind, default) in enumerate(now)
    }
    faults = []
    for position, (name, kind, default) in enumerate(then):
        if kind.startswith("VAR"):
            faults += [] if kind in [other for _, other, _ in now] else [f"*{name} is gone"]
        elif name not in current:
            faults.append(f"{name} is gone")
        elif kind != "KEYWORD_ONLY" and current[name][:2] != (position, kind):
            faults.append(f"{name} moved")
        elif default not in ("required", current[name][2]):
            faults.append(f"{name} has another default")
    known = {name for name, _, _ in then}
    needed = [n for n, kind, default in now if default == "required" and "VAR" not in kind]
    return faults + [f"{name} is newly required" for name in needed if name not in known]


def test_the_comparison_notices_each_kind_of_break():
    then = recording.arguments_of(lambda a, b=1, *, c=2: None)
    for changed, fault in [
        (lambda a, b=1: None, "c is gone"),
        (lambda a, z=0, b=1, *, c=2: None, "b moved"),
        (lambda a, b=1, *, c=3: None, "c has another default"),
        (lambda a, b=1, *, c=2, d: None, "d is newly required"),
    ]:
        assert broken_calls(then, recording.arguments_of(changed)) == [fault]


@each_release
def test_every_public_name_takes_the_calls_that_it_took(record):
    faults = []
    for place, then in json.loads((record / "names.json").read_text("utf-8")).items():
        module, name = importlib.import_module(place.partition(":")[0]), place.partition(":")[2]
        if name not in module.__all__:
            faults.append(f"{place} is gone")
            continue
        value = getattr(module, name)
        calls = {place: (then["arguments"], recording.arguments_of(value))}
        members = recording.members_of(value) if then["members"] else {}
        for member, arguments in then["members"].items():
            if member in members:
                calls[f"{place}.{member}"] = arguments, members[member]
            else:
                faults.append(f"{place}.{member} is gone")
        for where, (old, new) in calls.items():
            if old is not None:
                faults += [f"{where}: {fault}" for fault in broken_calls(old, new or [])]
    assert not faults


@each_release
def test_every_flag_and_environment_id_remains(record):
    released = json.loads((record / "commands.json").read_text("utf-8"))
    flags, defaults = recording.flags(), recording.defaults()
    for command, then in released["flags"].items():
        assert set(then) <= set(flags[command]), command
    for command, then in released.get("defaults", {}).items():
        assert then.items() <= defaults[command].items(), command
    assert set(released["environments"]) <= set(gymnasium.registry)


@pytest.mark.parametrize("case", recording.CASES)
def test_a_seeded_episode_is_what_it_was(case):
    now, compared = recording.episode(case), 0
    for record in RECORDS:
        with np.load(record / "episodes.npz") as stored:
            then = {k.partition("|")[2]: stored[k] for k in stored if k.startswith(f"{case}|")}
        if not then:  # a later release brought this case
            continue
        compared += 1
        assert now["names"].tolist() == then.pop("names").tolist()
        for key, values in then.items():
            # Observations are float32, and so are the meter readings that events are paid on.
            tolerance = 1e-5 if values.dtype == np.float32 or "Event" in case else 1e-9
            np.testing.assert_allclose(
                now[key], values, rtol=tolerance, atol=tolerance, err_msg=f"{record.name}: {key}"
            )
    assert compared
