"""Every public argument, return value, option and warning code is documented."""

import ast
import importlib
import inspect
import re
import runpy
from pathlib import Path

import typer

from drsim.cli import app

ROOT = Path(__file__).parent.parent
MODULES = runpy.run_path(str(ROOT / "docs" / "public.py"))["MODULES"]
SOURCES = sorted((ROOT / "drsim").rglob("*.py"))


def is_ours(thing):
    return thing.__module__.partition(".")[0] == "drsim"


def exported(name):
    module = importlib.import_module(name)
    found = (getattr(module, public) for public in getattr(module, "__all__", ()))
    return [thing for thing in found if callable(thing)]


def public():
    return list(dict.fromkeys(thing for name in MODULES for thing in exported(name)))


def explained(docstring):
    """The names that have an entry under Args or Attributes."""
    sections = re.findall(r"^(?:Args|Attributes):\n((?:    .*\n?)+)", docstring or "", re.M)
    entries = re.findall(r"^    ([\w*][\w*, ]*): \S", "\n".join(sections), re.M)
    return {name.strip("* ") for entry in entries for name in entry.split(",")}


def faults_of(thing):
    """What the docstring lacks. A class may leave an argument to the class that it extends."""
    if not thing.__doc__:
        return ["a docstring"]
    if getattr(thing, "_is_protocol", False):
        return []
    if inspect.isclass(thing):
        texts = [inspect.getdoc(base) for base in thing.__mro__ if is_ours(base)]
        if not (
            (is_ours(thing) and inspect.isfunction(thing.__init__)) or hasattr(thing, "_fields")
        ):
            return []
    else:
        texts = [inspect.getdoc(thing)]
    signature = inspect.signature(thing)
    known = {"self", "cls"}.union(*map(explained, texts))
    lacking = [name for name in signature.parameters if name not in known and name[0] != "_"]
    returns = signature.return_annotation not in (None, "None", signature.empty)
    if (
        returns
        and not inspect.isclass(thing)
        and not re.search(r"\AReturn |^Returns:", texts[0], re.M)
    ):
        lacking.append("what it returns")
    return lacking


def own_methods(cls):
    """The public methods that a class introduces. One that it overrides is explained above it."""
    return [
        method
        for name, method in vars(cls).items()
        if inspect.isfunction(method)
        and method.__name__ == name
        and not name.startswith("_")
        and not any(hasattr(base, name) for base in cls.__bases__)
    ]


def test_the_check_of_a_docstring_finds_what_is_missing():
    def pay(rate, rule, level) -> float:
        """Pay at the `rate`.

        Args:
            rule: its name.
                level: only the second line of an entry.
        """

    assert faults_of(pay) == ["rate", "level", "what it returns"]


def test_every_public_argument_and_result_is_explained():
    things = public()
    things += [
        method for thing in things if inspect.isclass(thing) for method in own_methods(thing)
    ]
    lacking = {f"{one.__module__}:{one.__qualname__}": faults_of(one) for one in things}
    assert {name: faults for name, faults in lacking.items() if faults} == {}


def test_the_api_reference_has_what_any_package_exports():
    packages = [path.parent.relative_to(ROOT) for path in SOURCES if path.name == "__init__.py"]
    everything = {thing for package in packages for thing in exported(".".join(package.parts))}
    assert everything - set(public()) == set()


def test_every_command_explains_its_options():
    commands = typer.main.get_command(app).commands
    assert [name for name, command in commands.items() if not command.help] == []
    assert [(name, p.name) for name, c in commands.items() for p in c.params if not p.help] == []


# Where a code is not written out in the call: the file, and the codes that it puts together.
COMPOSED = {
    "data/reading/plausibility.py": [
        f"implausible_{what}" for what in ("size", "sign", "shape", "step")
    ],
    "data/reading/following.py": [
        *(f"{quantity}_not_read" for quantity in ("load", "price", "temperature")),
        *("spikes", "stuck_meter"),
    ],
    "learners/baselines/reliability_warnings.py": [
        *("meters_skipped", "readings_missing", "baseline_not_accepted", "control_outliers")
    ],
    "learners/baselines/schedule.py": ["events_off_grid", "events_outside_data"],
    "learners/large/reading.py": [],
    "data/options.py": [],
    "errors.py": [],
    "scenario/twin.py": [],
}


def issued_codes():
    codes = set()
    for path in SOURCES:
        for node in ast.walk(ast.parse(path.read_text("utf-8"))):
            if not isinstance(node, ast.Call) or not node.args:
                continue
            if re.fullmatch(r"Notice(Warning)?|.*notes\.(warn|tally)", ast.unparse(node.func)):
                code = node.args[0]
                if isinstance(code, ast.Constant):
                    codes.add(code.value)
                elif not re.search(r"\.code$|\['code'\]$|^\*", ast.unparse(code)):  # handed on
                    codes.update(COMPOSED[path.relative_to(ROOT / "drsim").as_posix()])
    return codes


def test_every_warning_code_has_a_meaning_and_a_remedy():
    page = (ROOT / "docs" / "warnings.md").read_text("utf-8")
    rows = re.findall(r"^\| (`[^|]+`) \| [^|]+ \| [^|]+ \|$", page, re.M)
    assert {code for row in rows for code in re.findall(r"`(\w+)`", row)} == issued_codes()
