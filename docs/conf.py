"""The documentation site. From the top folder: ``sphinx-build -W -c docs . build/site``."""

import inspect
import re
import shutil
from pathlib import Path

import typer
from docutils import nodes
from sphinx import addnodes

import identifiability
import lcbn_graph as lg
from lcbn_graph.app.cli import app as program

ROOT = Path(__file__).parents[1]
REFERENCE = ROOT / "docs" / "reference"
MODULES = (lg, lg.plot, identifiability)
PACKAGES = ("lcbn_graph", "identifiability")
PUBLIC = {
    f"{module.__name__}.{name}": getattr(module, name)
    for module in MODULES
    for name in module.__all__
    if not inspect.ismodule(getattr(module, name))
}

project, release = "lcbn-graph", lg.__version__
extensions = ["myst_parser", "sphinx.ext.autodoc", "sphinx.ext.napoleon"]
root_doc = "README"
include_patterns = ["README.md", "CONTRIBUTING.md", "docs/*.md", "docs/reference/*.rst"]
exclude_patterns = [".*", "build"]
myst_heading_anchors = 4
default_role = "py:obj"
add_module_names = False
autodoc_typehints = "none"
autodoc_preserve_defaults = True
napoleon_google_docstring = napoleon_use_param = napoleon_use_rtype = False
napoleon_attr_annotations = False
napoleon_custom_sections = [("Attributes", "params_style")]
html_theme, html_title = "furo", f"lcbn-graph {release}"
html_show_copyright = html_copy_source = False


def _toctree(caption, pages):
    return "\n".join(["\n```{toctree}", ":hidden:", f":caption: {caption}\n", *pages, "```\n"])


def add_navigation(app, name, source):
    """The pages in the order of the README's table, then any that it does not list."""
    if name == root_doc:
        listed = re.findall(r"\((docs/[\w-]+)\.md", source[0].partition("## Manual")[2])
        others = [f"docs/{page.stem}" for page in sorted((ROOT / "docs").glob("*.md"))]
        source[0] += _toctree("Manual", [*dict.fromkeys(listed + others), "CONTRIBUTING"])
        pages = ["lcbn", *(module.__name__ for module in MODULES)]
        source[0] += _toctree("Reference", [f"docs/reference/{page}" for page in pages])


def _members(kind):
    """The methods and properties that the project defines. Fields are under Attributes."""
    return [
        name
        for name, member in inspect.getmembers(kind)
        if not name.startswith("_")
        and name not in getattr(kind, "__dataclass_fields__", ())
        and getattr(getattr(member, "fget", member), "__module__", "").startswith(PACKAGES)
    ]


def _entry(name, thing):
    if not inspect.isclass(thing):
        return f".. autofunction:: {name}\n"
    if issubclass(thing, Exception):
        return f".. autoexception:: {name}\n   :show-inheritance:\n"
    # Users get results from functions, so their constructors are not shown.
    lines = [f".. autoclass:: {name}{'' if 'Parameters' in thing.__doc__ else '()'}"]
    if members := _members(thing):
        lines.append(f"   :members: {', '.join(members)}")
    return "\n".join(lines) + "\n"


def _command_lines():
    """Each command with its options, from their help."""
    for name, command in typer.main.get_command(program).commands.items():
        yield f"lcbn {name}\n{'-' * (len(name) + 5)}\n\n{inspect.cleandoc(command.help)}\n"
        for option in command.params:
            yield f"``{', '.join([*option.opts, *option.secondary_opts])}``\n   {option.help}\n"


def write_reference(app):
    """A page for each public name, and a list of them for each module."""
    shutil.rmtree(REFERENCE, ignore_errors=True)
    REFERENCE.mkdir()

    def write(page, title, body):
        (REFERENCE / f"{page}.rst").write_text(f"{title}\n{'=' * len(title)}\n\n{body}", "utf-8")

    write("lcbn", "lcbn", "\n".join(_command_lines()))
    for module in MODULES:
        rows, pages = [], []
        for short in sorted(module.__all__, key=str.lower):
            if thing := PUBLIC.get(name := f"{module.__name__}.{short}"):
                # Fit and fit must not share a file where names ignore case.
                page = f"{name}-class" if inspect.isclass(thing) else name
                current = f".. currentmodule:: {module.__name__}\n\n"
                write(page, short, current + _entry(short, thing))
                summary = " ".join(inspect.getdoc(thing).partition("\n\n")[0].split())
                rows.append(f"   * - `{short}`\n     - {summary}\n")
                pages.append(f"   {page}\n")
        intro = f".. automodule:: {module.__name__}\n\n.. list-table::\n\n"
        tree = "\n.. toctree::\n   :hidden:\n\n"
        write(module.__name__, module.__name__, "".join([intro, *rows, tree, *pages]))


def link_public_names(app, doctree):
    """Link ``lg.fit`` in the manual to its page, and in the API's tables plain ``fit`` too."""
    prefixes = [""]
    if app.env.docname == "docs/api":
        prefixes += [f"{module.__name__}." for module in MODULES]
    for code in list(doctree.findall(nodes.literal)):
        if isinstance(code.parent, addnodes.pending_xref | nodes.reference):
            continue
        text = re.sub(r"^lg\.", "lcbn_graph.", code.astext())
        if app.env.docname == "docs/api":
            text = _in_context(code, text)
        if found := [p + text for p in prefixes if _is_public(p + text)]:
            link = addnodes.pending_xref("", refdomain="py", reftype="obj", reftarget=found[0])
            code.replace_self(link)
            link += code


def _is_public(name):
    owner, _, member = name.rpartition(".")
    return name in PUBLIC or (inspect.isclass(PUBLIC.get(owner)) and hasattr(PUBLIC[owner], member))


def _in_context(code, text):
    """Under the title of a class, a name in the API's tables is that of a member."""
    section = code
    while not isinstance(section, nodes.section):
        section = section.parent
    title = section[0].astext()
    return f"{title}.{text.partition('(')[0]}" if f"lcbn_graph.{title}" in PUBLIC else text


def keep_colons(app, what, name, thing, options, lines):
    """Napoleon would take a property's words before a colon for its type."""
    if what == "property" and lines and ":" in lines[0]:
        lines[0] = f": {lines[0]}"


def write_index(app, error):
    if not error:
        shutil.copy(app.outdir / "README.html", app.outdir / "index.html")


def setup(app):
    app.connect("builder-inited", write_reference)
    app.connect("autodoc-process-docstring", keep_colons, priority=100)
    app.connect("source-read", add_navigation)
    app.connect("doctree-read", link_public_names)
    app.connect("build-finished", write_index)
