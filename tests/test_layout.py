"""What import-linter cannot check of the rules in docs/development.md."""

import ast
import re
from pathlib import Path

ROOT = Path(__file__).parent.parent
TREES = {path: ast.parse(path.read_text()) for path in (ROOT / "synface").rglob("*.py")}


def nodes(kind):
    return [
        (path, n) for path, tree in TREES.items() for n in ast.walk(tree) if isinstance(n, kind)
    ]


def test_no_module_uses_anothers_underscored_members():
    members = [(path, n.attr) for path, n in nodes(ast.Attribute) if isinstance(n.ctx, ast.Store)]
    members += [
        (path, n.name) for path, n in nodes(ast.FunctionDef | ast.AsyncFunctionDef | ast.ClassDef)
    ]
    members += [(path, n.id) for path, n in nodes(ast.Name) if isinstance(n.ctx, ast.Store)]
    private = {name for _, name in members if re.fullmatch(r"_[A-Za-z]\w*", name)}
    private -= {"_fields", "_terminate"}  # a named tuple's, and sounddevice's
    used = [(path, n.attr) for path, n in nodes(ast.Attribute)]
    used += [(path, alias.name) for path, n in nodes(ast.ImportFrom) for alias in n.names]
    assert {(path, name) for path, name in used if name in private} - set(members) == set()
