"""When a command refuses a file, it leaves the draft of a layout to complete."""

import contextlib
import tempfile
from pathlib import Path

from drsim.data import RefusedError
from drsim.errors import InputError, spell


def draft_advice(path: Path) -> str:
    return f"Or complete the draft in {path}, and give it with {spell('--layout')}."


def save_draft(error: BaseException | None) -> Path | None:
    """Write the draft of the refusal behind an error, if any, among the temporary files."""
    while isinstance(error, InputError) and not isinstance(error, RefusedError):
        error = error.__context__
    if isinstance(error, RefusedError):
        with contextlib.suppress(OSError):
            handle, path = tempfile.mkstemp(".toml", "drsim-layout-")
            with open(handle, "w", encoding="utf-8") as file:
                file.write(error.draft.to_toml())
            return Path(path)
    return None
