"""Sphinx's settings for the manual, and the parts of it that are generated.

The pages are plain Markdown, and read as well in a repository as on the site. `make docs` builds
the site, and any warning fails it: a dead link to a page, a heading or a file is one.
"""

import importlib
import inspect
import re
import runpy
from pathlib import Path

import typer
from sphinx.util import logging

import drsim
from drsim.cli import app as commands
from drsim.runs.options import ReadingOptions

DOCS = Path(__file__).resolve().parent
ROOT = DOCS.parent
PUBLIC_MODULES = runpy.run_path(str(DOCS / "public.py"))["MODULES"]

project = "drsim"
release = drsim.__version__
extensions = ["myst_parser", "sphinx.ext.autodoc", "sphinx.ext.napoleon"]
html_theme = "furo"
html_title = "drsim"
html_show_copyright = False
html_copy_source = False
html_static_path = ["static"]
html_css_files = ["manual.css"]
default_role = "literal"
smartquotes = False  # They would turn --flag into a dash.
myst_heading_anchors = 4
add_module_names = False
toc_object_entries_show_parents = "hide"
autodoc_typehints = "none"
autodoc_member_order = "bysource"
autodoc_preserve_defaults = True
autodoc_inherit_docstrings = False
napoleon_use_ivar = True

_LINK_OUT_OF_DOCS = re.compile(r"\]\(\.\./([^)#]+?)/?\)")
_LANGUAGES = {".py": "python", ".toml": "toml"}


def _api():
    """A section for each public module. A name that several export stands under the first."""
    seen = {}
    for name in PUBLIC_MODULES:
        module = importlib.import_module(name)
        yield f"## `{name}`\n\n{inspect.getdoc(module)}\n"
        for public in module.__all__:
            thing = getattr(module, public)
            if thing in seen:
                yield f"`{public}` is {{py:obj}}`{seen[thing]}`.\n"
            elif inspect.isfunction(thing) and hasattr(thing, "command"):
                yield _as_function(f"{name}.{public}", thing.command)
            elif callable(thing):
                seen[thing] = f"{name}.{public}"
                kind = "class" if inspect.isclass(thing) else "function"
                options = "   :members:\n" * (kind == "class")
                if public == "Tariff":  # its methods stand in a base that is not public
                    options += "   :inherited-members:\n"
                elif kind == "class" and not re.match(r"_|object", thing.__base__.__name__):
                    options += "   :show-inheritance:\n"
                yield f"```{{eval-rst}}\n.. auto{kind}:: {seen[thing]}\n{options}```\n"


def _as_function(name, command):
    """A command's function. Its arguments are explained once, with the command."""
    plain = (p.replace(annotation=p.empty) for p in command.signature.parameters.values())
    link = f"[`drsim {command.name}`](commands.md#drsim-{command.name})"
    return (
        f"```{{py:function}} {name}{inspect.Signature(list(plain))}\n{command.description}\n\n"
        f"It returns a `Run`. Its arguments are those of {link}.\n```\n"
    )


def _commands():
    """A section for each command, from the same definitions as its `--help`."""
    by_name = typer.main.get_command(commands).commands
    for_reading = set(ReadingOptions.__annotations__)
    for name, command in by_name.items():
        given = [
            _placeholder(p) if p.required else f"[{_placeholder(p)}]"
            for p in command.params
            if not _is_option(p)
        ]
        yield f"## `drsim {name}`\n\n{inspect.cleandoc(command.help)}\n"
        yield f"```text\n{' '.join(['drsim', name, *given])} [OPTIONS]\n```\n"
        reads = for_reading <= {p.name for p in command.params}
        yield _table(p for p in command.params if not (reads and p.name in for_reading))
        if reads:
            yield "It also takes the [options for reading files](#options-for-reading-files).\n"
    yield "## Options for reading files\n\n[Data](data.md#options) gives their defaults.\n"
    yield _table(p for p in by_name["inspect"].params if p.name in for_reading)


def _is_option(parameter):
    return parameter.opts[0].startswith("-")


def _placeholder(parameter):
    return parameter.metavar or ("" if _is_option(parameter) else parameter.name.upper())


def _table(parameters):
    rows = ["| argument | meaning |", "|---|---|"]
    for parameter in parameters:
        names = [*parameter.opts, *parameter.secondary_opts] if _is_option(parameter) else []
        spelled = f"{' / '.join(names)} {_placeholder(parameter)}".strip()
        meaning = parameter.help or ""
        if parameter.required:
            meaning += " Required."
        elif parameter.default is not None and parameter.default is not False:
            meaning += f" Default: `{parameter.default}`."
        cells = (cell.replace("|", r" \| ") for cell in (f"`{spelled}`", meaning))
        rows.append(f"| {' | '.join(cells)} |")
    return "\n".join(rows) + "\n"


def _label(path):
    return "file-" + re.sub(r"\W", "-", path)


def _scripts():
    """Each file or folder outside docs/ that a page links to, so that the site holds it too."""
    texts = (page.read_text("utf-8") for page in DOCS.glob("*.md"))
    linked = {path for text in texts for path in _LINK_OUT_OF_DOCS.findall(text)}
    folders = {path for path in linked if (ROOT / path).is_dir()}
    for path in sorted(linked):
        if not (ROOT / path).exists():
            logging.getLogger(__name__).warning("A page links to %s, which is missing.", path)
        elif path in folders:
            yield f"({_label(path)})=\n## `{path}/`\n"
            for file in sorted((ROOT / path).iterdir()):
                if file.suffix in _LANGUAGES:
                    yield _listing(f"{path}/{file.name}", "###")
        elif path.rpartition("/")[0] not in folders:
            yield _listing(path, "##")


def _listing(path, heading):
    language = _LANGUAGES.get(Path(path).suffix, "text")
    return (
        f"({_label(path)})=\n{heading} `{path}`\n\n"
        f"```{{literalinclude}} ../{path}\n:language: {language}\n```\n"
    )


def _from_root(name):
    text = (ROOT / name).read_text("utf-8")
    return text.replace("](docs/", "](").replace("](CONTRIBUTING.md", "](contributing.md")


def _complete_page(app, name, source):
    generated = {"api": _api, "commands": _commands, "scripts": _scripts}
    if name in generated:
        source[0] += "\n" + "\n".join(generated[name]())
    elif name == "index":
        source[0] = _from_root("README.md") + "\n" + source[0]
    elif name == "contributing":
        source[0] = _from_root("CONTRIBUTING.md")
    source[0] = _LINK_OUT_OF_DOCS.sub(lambda link: f"](#{_label(link[1])})", source[0])


def _docstring_as_rst(app, what, name, thing, options, lines):
    """Docstrings are plain text with Google's sections. Keep them from being taken for markup."""
    text = "\n".join(lines)
    text = re.sub(r"(`[^`]+`)(\w?)", lambda m: m[1] + (rf"\ {m[2]}" if m[2] else ""), text)
    text = re.sub(r"\|(\w+)\|", r"\\|\1\\|", text)
    text = re.sub(r", \*\*(\w+:)", r", \1", text)  # **options among other arguments
    text = re.sub(r'"(\w+_\.\.\.)"', r'`"\1"`', text)
    text = re.sub(r"\n\n(?=    \S[^\n]* = )", "\n\n::\n\n", text)  # an equation
    text = re.sub(r"\n(Action|Observation|Reward|Start|End|Start and end):", r"\n\n**\1:**", text)
    # Sphinx takes the first of two attributes in one entry for the type of the second.
    text, heading, attributes = text.partition("Attributes:\n")
    attributes = re.sub(r"(?m)^    \w+(, \w+)+:", lambda m: m[0].replace(", ", "/"), attributes)
    lines[:] = (text + heading + attributes).split("\n")


def setup(app):
    app.connect("source-read", _complete_page)
    app.connect("autodoc-process-docstring", _docstring_as_rst, priority=400)
