"""The source stays easy to find one's way in. The import order is checked by `make lint`."""

import ast
from collections import Counter
from pathlib import Path

ROOT = Path(__file__).parents[2]
MODULES = [path for path in (ROOT / "worker" / "aftercast").rglob("*.py") if path.name != "__init__.py"]


def test_no_folder_holds_more_than_fifteen_modules():
    counts = Counter(path.parent.relative_to(ROOT) for path in MODULES)
    assert {folder: count for folder, count in counts.items() if count > 15} == {}


def test_no_two_classes_share_a_name():
    nodes = (node for path in MODULES for node in ast.parse(path.read_text()).body)
    names = Counter(node.name for node in nodes if isinstance(node, ast.ClassDef))
    assert [name for name, count in names.items() if count > 1 and not name.startswith("_")] == []
