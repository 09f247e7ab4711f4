"""Imports point one way."""

import ast

from benchmarks.harness import ROOT

PACKAGE = ROOT / "service" / "sgwmon"
FROM_THE_TOP = """
    __main__ cli api epics web live batch publishing pages sources simulation io settings results store fitting checks
    ledger witnesses engine alerts correlation conditioning physics core errors
""".split()  # noqa: SIM905


def imports(path):
    for node in ast.walk(ast.parse(path.read_text())):
        if isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            yield from (f"{node.module}.{alias.name}" for alias in node.names)


def modules():
    for path in PACKAGE.rglob("*.py"):
        if path != PACKAGE / "__init__.py":
            yield path, FROM_THE_TOP.index(path.relative_to(PACKAGE).parts[0].removesuffix(".py"))


def test_no_package_imports_one_above_it():
    upward = [
        f"{path.relative_to(PACKAGE)} imports {name}"
        for path, level in modules()
        for name in imports(path)
        if name.startswith("sgwmon.") and name.split(".")[1] in FROM_THE_TOP[:level]
    ]
    assert upward == []


def test_the_mathematics_knows_no_clocks_files_or_web():
    banned = {"asyncio", "time", "sqlite3", "h5py", "fastapi", "socket"}
    levels = range(FROM_THE_TOP.index("checks"), FROM_THE_TOP.index("core"))
    found = [
        (path.name, name)
        for path, level in modules()
        for name in imports(path)
        if name.split(".")[0] in banned and level in levels
    ]
    assert found == []
