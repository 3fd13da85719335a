"""Tell the user why a step runs on the plain path."""

import sys
import sysconfig
import traceback
import warnings
import weakref
from pathlib import Path

from drsim.compiler.graph import Line, NotCompilable
from drsim.compiler.purity import Impure, Kind
from drsim.errors import NoticeWarning

_INSTALLED = (sysconfig.get_path("stdlib"), sysconfig.get_path("purelib"))
_told: weakref.WeakKeyDictionary[type, set[str]] = weakref.WeakKeyDictionary()


def why_not_compiled(owner: object, error: Exception, if_stateful: str) -> str:
    """The cause, with the line of the step at which it lies, and the remedy.

    `if_stateful` is added for a step that keeps something outside its state.
    """
    line = getattr(error, "line", None) or _own_line(owner, error)
    reason, ending = str(error), "To accept that, set `compiled = False` in the class."
    if not isinstance(error, NotCompilable):
        reason = f"{type(error).__name__}: {error}. Compute with the functions of xp alone."
    elif isinstance(error, Impure) and error.effect.kind is Kind.CHANGE:
        ending = (
            "All environments and their true baselines share one object, so if the step also reads "
            f"what it changes, its results are wrong. {if_stateful}"
        )
    elif isinstance(error, Impure) and error.effect.kind is not Kind.FILE:
        ending = "As it is, a seed does not fix an episode, and the true baseline has other draws."
    return (
        f"{f'{line}: ' if line else ''}{type(owner).__name__} is not compiled, and so runs several "
        f"times slower, because {reason} {ending}"
    ).strip()


def tell_of_change(owner: object) -> None:
    message = (
        f"Something that {type(owner).__name__} reads was changed within a real-time episode. The "
        "steps from here on follow the change, but the true baseline was simulated ahead, so until "
        "the next reset it and the rewards may not. Change it between episodes, or give it as a "
        "series of the scenario."
    )
    tell_once(owner, NoticeWarning("changed_in_episode", message))


def tell_once(owner: object, warning: NoticeWarning) -> None:
    told = _told.setdefault(type(owner), set())
    if str(warning) not in told:
        told.add(str(warning))
        warnings.warn(warning, stacklevel=2)


def _own_line(owner: object, error: Exception) -> Line | None:
    package = Path(__file__).parent.parent
    frames = traceback.extract_tb(error.__traceback__)
    files = {
        getattr(sys.modules.get(kind.__module__), "__file__", "") for kind in type(owner).mro()
    }
    outside = [frame for frame in frames if not Path(frame.filename).is_relative_to(package)]
    own = [frame for frame in frames if frame.filename in files]
    # A user's model within a built-in one, such as a household, is the likelier cause.
    theirs = [frame for frame in outside if not frame.filename.startswith(_INSTALLED)]
    chosen = [frame for frame in own if frame in outside] or theirs or own or outside
    return Line(chosen[-1].filename, chosen[-1].lineno or 0) if chosen else None
