import ast
import re
from collections import Counter

from tests.daemon.support import ROOT

SOURCES = [path for package in ROOT.glob("*/__init__.py") for path in package.parent.rglob("*.py")]


def test_each_folder_of_tests_mirrors_one_of_the_source():
    folders = {path.parent.relative_to(ROOT / "tests") for path in ROOT.glob("tests/*/**/test_*.py")}
    assert [folder for folder in folders if not (ROOT / folder / "__init__.py").exists()] == []


def test_no_class_name_stands_for_two_things():
    nodes = (node for path in SOURCES for node in ast.walk(ast.parse(path.read_text())))
    names = Counter(node.name.lstrip("_") for node in nodes if isinstance(node, ast.ClassDef))
    assert [name for name, count in names.items() if count > 1] == []


def test_only_storage_opens_databases():
    users = {path.parent.name for path in SOURCES if re.search(r"^\s*import sqlite3", path.read_text(), re.M)}
    assert users == {"storage"}
