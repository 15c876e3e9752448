import ast
from pathlib import Path

import networkx as nx

ROOT = Path(__file__).parents[1]


def test_no_files_import_each_other():
    """Imports inside functions and for annotations count too."""
    files = [p for top in ("lcbn_graph", "identifiability") for p in (ROOT / top).rglob("*.py")]
    modules = {".".join(p.relative_to(ROOT).with_suffix("").parts): p for p in files}
    imports = nx.DiGraph()
    for name, path in modules.items():
        for node in ast.walk(ast.parse(path.read_text("utf-8"))):
            if isinstance(node, ast.Import | ast.ImportFrom):
                base = f"{node.module}." if isinstance(node, ast.ImportFrom) else ""
                targets = {base[:-1], *(base + alias.name for alias in node.names)}
                imports.add_edges_from((name, target) for target in targets if target in modules)
    assert imports.number_of_edges() > len(modules)
    assert not list(nx.simple_cycles(imports))
