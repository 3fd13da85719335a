"""A finished run: its answer, its tables, its page and its warnings."""

import html
import json
import os
import re
import tempfile
from collections.abc import Callable, Mapping, Sequence
from dataclasses import asdict, dataclass, field, replace
from pathlib import Path
from typing import Any

import pandas as pd

from drsim.data.options import listing
from drsim.data.runs import read_result
from drsim.errors import InputError, Notice, warn_of
from drsim.folders import ownership
from drsim.folders.commit import files_under
from drsim.folders.ownership import MANIFEST, REPORT, RESULT
from drsim.folders.place import Place, claimed
from drsim.folders.results import notices_in
from drsim.money import in_currency
from drsim.provenance import file_digest, note_input, versions
from drsim.report.page import Page, Section
from drsim.runs.contents import STORED, OnDisk, Tables, plain, write_file

_ADDED = ("format", "warnings", "versions", MANIFEST)
# A scenario or an environment may keep a path into one of these, so they last until Python ends.
_lent: list[tempfile.TemporaryDirectory[str]] = []


@dataclass(frozen=True, eq=False, repr=False)
class Run(os.PathLike[str]):
    """What a command found. It goes wherever its folder does, and a notebook shows its page.

    Attributes:
        summary: the answer, in a few plain sentences.
        result: the figures, as `result.json` has them. A number that is not finite becomes None.
        tables: DataFrames by name, each of which is saved as `NAME.csv`.
        notices: the warnings, each with its code.
        sections: those of the report, or a function that draws them when the page is wanted. By
            default there is one for each table.
        title: that of the report. By default the command's name.
        facts: the settings that the report lists at its end.
        files: other files by their path in the folder, as text or bytes.
        printed: the lines that a command prints before the summary, such as a table of scores.
    """

    summary: str
    result: Mapping[str, Any] = field(default_factory=dict)
    tables: Mapping[str, pd.DataFrame] = field(default_factory=dict)
    notices: Sequence[Notice] = ()
    sections: Sequence[Section] | Callable[[], Sequence[Section]] | None = None
    title: str = ""
    facts: Mapping[str, object] = field(default_factory=dict)
    files: Mapping[str, Any] = field(default_factory=dict)
    printed: Sequence[str] = ()
    _inputs: frozenset[Path] = frozenset()
    _scratch: object = None
    _saved: Path | None = None

    def __post_init__(self) -> None:
        tables = Tables(self.tables)
        for name in self.files:
            ownership.check_name(name)
        taken = {RESULT, REPORT, *(f"{name}.csv" for name in tables)}
        for name in (*taken.intersection(self.files), *set(_ADDED).intersection(self.result)):
            raise InputError(f"A run writes '{name}' itself. Choose another name.")
        if not all(isinstance(notice, Notice) for notice in self.notices):
            raise InputError("Give each warning as drsim.Notice(code, message).")
        notices = tuple(dict.fromkeys(self.notices))
        vars(self).update(result=plain(self.result), tables=tables, notices=notices)

    @property
    def command(self) -> str:
        """The name of the command that made it."""
        return str(self.result.get("command", "run"))

    @property
    def folder(self) -> Path | None:
        """Where it was last saved or loaded from, or None."""
        return self._saved

    def html(self) -> str:
        """Return the report: one page that needs no other file."""
        with in_currency(self.result.get("currency")):
            sections = self.sections() if callable(self.sections) else self.sections
        tables = Tables(self.tables)
        if sections is None:
            sections = [
                Section(name.replace("_", " ").capitalize(), f"From {name}.csv.", table)
                for name in tables
                for table in [tables.first_part(name)]
            ]
        title = self.title or f"drsim {self.command}"
        return Page(title, self.summary, self.notices, sections, self.facts).html()

    def save(self, folder: str | os.PathLike[str], overwrite: bool = False) -> Path:
        """Write the run to a folder, whole or not at all. Other files in it are left alone.

        Args:
            folder: where to write. It is made if need be.
            overwrite: replace a run that the folder holds, which is otherwise refused.

        Returns:
            The folder, which `load` reads.
        """
        with claimed(folder, overwrite) as place:
            place.check([RESULT, *self.files], self._inputs)
            publish(self, place)
        return place.path

    def _write(self, folder: Path, with_page: bool = True) -> None:
        for name, content in self.files.items():
            write_file(folder / name, content)
        if with_page:
            write_file(folder / REPORT, self.html())
        kinds = Tables(self.tables).write(folder)
        files = {name: file_digest(folder / name) for name in files_under(folder)}
        content = {"format": 1, "command": self.command, **self.result}
        content |= {"warnings": list(map(asdict, self.notices)), "versions": versions()}
        content[MANIFEST] = {"files": files, "tables": kinds}
        write_file(folder / RESULT, json.dumps(content, indent=2, ensure_ascii=False) + "\n")

    def __fspath__(self) -> str:
        """A folder of its own among the temporary files, for whatever reads a run's folder."""
        if not os.path.isdir(vars(self).get("_lent", "")):
            _lent.append(scratch := tempfile.TemporaryDirectory(prefix="drsim-"))
            path = Path(scratch.name, re.sub(r"\W", "-", self.command))
            with claimed(path, False) as place:
                place.publish(lambda staged: self._write(staged, with_page=False), ())
            vars(self)["_lent"] = str(path)
        return str(vars(self)["_lent"])

    def __deepcopy__(self, memo: dict[int, Any]) -> "Run":
        """Nothing in a run ever changes, and Gymnasium copies its arguments often."""
        return self

    def __repr__(self) -> str:
        return f"<Run of {self.command}: {self.summary}>"

    def _repr_html_(self) -> str:
        style = "width: 100%; height: 40rem; border: 0; background: #fff"
        page = html.escape(self.html())
        return f'<iframe sandbox="allow-scripts" style="{style}" srcdoc="{page}"></iframe>'


def of_page(page: Page, result: Mapping[str, Any], tables: Mapping[str, Any], **more: Any) -> Run:
    """A run whose report is `page`."""
    return Run(
        page.answer, result, tables, page.notices, page.sections, page.title, page.facts, **more
    )


def publish(run: Run, place: Place) -> None:
    """Save a run. What of it is not in memory is from then on read from its folder."""
    place.publish(run._write, run._inputs)
    vars(run)["_saved"] = place.path
    if run._scratch is None and not isinstance(run, _Loaded):
        held, kinds = Tables(run.tables).held, ownership.manifest_of(place.real)["tables"]
        large = [name for name in held if isinstance(held[name], STORED | OnDisk)]
        tables = held | {name: OnDisk(place.real / f"{name}.csv", kinds[name]) for name in large}
        files = {k: OnDisk(place.real / k) for k, v in run.files.items() if isinstance(v, OnDisk)}
        vars(run).update(tables=Tables(tables), files={**run.files, **files})


@dataclass(frozen=True, eq=False, repr=False)
class _Loaded(Run):
    """A run from a folder. It keeps the `_page` and the `_result` that it was written with."""

    _page: OnDisk | None = None
    _result: OnDisk | None = None

    def html(self) -> str:
        return self._page.checked().read_text("utf-8", "replace") if self._page else super().html()

    def _write(self, folder: Path, with_page: bool = True) -> None:
        super()._write(folder, with_page and self._page is not None)
        for name, file in ((REPORT, self._page), (RESULT, self._result)):
            if file:
                write_file(folder / name, file)

    def __fspath__(self) -> str:
        assert self._result
        return str(self._result.checked().parent)


def load(folder: str | os.PathLike[str]) -> Run:
    """Return the `Run` in a folder that any release wrote. No code is imported.

    Its tables are read when they are asked for. If a file is missing or was edited, the warning
    `run_changed` says so.

    Args:
        folder: what a command or `Run.save` wrote.
    """
    if isinstance(folder, Run):
        return folder
    content, path = read_result(Path(folder)), Path(folder).resolve()
    notices = notices_in(content)
    manifest, names = ownership.manifest_of(path), ownership.owned(path)
    if changed := sorted({*manifest["files"].keys() - names, *ownership.edited(path)}):
        message = f"{folder}: since the run was made, {listing(changed)} changed or went missing."
        warn_of(doubts := [Notice("run_changed", message)])
        notices += doubts
    kinds = manifest["tables"]
    if not manifest["files"]:
        kinds = {name[:-4]: None for name in sorted(names) if re.fullmatch(r"[^/]+\.csv", name)}
    tables = {k: OnDisk(path / f"{k}.csv", own) for k, own in kinds.items() if f"{k}.csv" in names}
    others = names - {RESULT, REPORT, *(f"{name}.csv" for name in tables)}
    note_input(path / RESULT)
    run = _Loaded(
        "",
        {key: value for key, value in content.items() if key not in _ADDED},
        tables,
        notices,
        files={name: OnDisk(path / name) for name in sorted(others)},
        _saved=Path(folder),
        _page=OnDisk(path / REPORT) if REPORT in names else None,
        _result=OnDisk(path / RESULT),
    )
    page = run.html() if run._page else ""
    heading = re.search(r'<h1>(.*?)</h1>\s*<p class="answer">(.*?)</p>', page, re.DOTALL)
    title, summary = map(html.unescape, heading.groups() if heading else ("", ""))
    return replace(run, summary=summary, title=title)
