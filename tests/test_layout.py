"""The shape of the package: which way its imports point, and what a first call loads."""

import ast
import graphlib
import re
import subprocess
import sys
from collections import Counter
from pathlib import Path

ROOT = Path(__file__).parent.parent
TREES = {
    ".".join(file.relative_to(ROOT).with_suffix("").parts).removesuffix(".__init__"): ast.parse(
        file.read_text("utf-8")
    )
    for file in ROOT.glob("jaxeda/**/*.py")
}
# They gather the public names of every folder, and nothing in a folder may use them for more than a version.
FACADE = {"jaxeda", "jaxeda.api"}


def imported_by(module):
    """Our modules that it names anywhere, a function's body included, and the packages that they are in."""
    names = set()
    for node in ast.walk(TREES[module]):
        if isinstance(node, ast.Import):
            names |= {alias.name for alias in node.names}
        elif isinstance(node, ast.ImportFrom):
            assert node.level == 0, f"{module} has a relative import"
            wanted = {f"{node.module}.{alias.name}" for alias in node.names} - {"jaxeda.__version__"}
            names |= {name if name in TREES else node.module for name in wanted}
    packages = {name.rsplit(".", up)[0] for name in names for up in range(1, name.count("."))}
    return (names | {name for name in packages if not f"{module}.".startswith(f"{name}.")}) & TREES.keys()


def test_no_imports_go_round_in_a_circle():
    graphlib.TopologicalSorter({module: imported_by(module) for module in TREES}).prepare()


def test_imports_point_down_the_manuals_table_of_folders():
    rows = re.findall(r"^\| (`\w+/`.*?) \|", (ROOT / "docs" / "design.md").read_text("utf-8"), re.MULTILINE)
    depths = {folder: i for i, row in enumerate(rows) for folder in re.findall(r"(\w+)/", row)}
    assert set(depths) == {file.parent.name for file in ROOT.glob("jaxeda/*/__init__.py")}

    def points_down(module, other):
        if other in FACADE:
            return False
        own, its = module.split(".")[1], other.split(".")[1]
        # A module beside the folders is for any of them, so it lies below them all.
        return own == its or its not in depths or depths[its] > depths.get(own, len(rows))

    imports = [(module, other) for module in TREES.keys() - FACADE for other in imported_by(module)]
    assert len(imports) > len(TREES) and [pair for pair in imports if not points_down(*pair)] == []


def test_no_class_name_is_defined_twice():
    nodes = (node for tree in TREES.values() for node in ast.walk(tree))
    counts = Counter(node.name for node in nodes if isinstance(node, ast.ClassDef))
    assert [name for name, count in counts.items() if count > 1] == []


def test_no_module_shadows_a_public_name():
    import jaxeda

    assert {f"jaxeda.{name}" for name in jaxeda.__all__} & TREES.keys() == set()


def test_a_first_minimize_loads_no_library_that_it_does_not_use():
    program = (
        "import sys, jaxeda; jaxeda.minimize(lambda x: float(x @ x), [(-5, 5)] * 2, budget=20);"
        "print(*{'chex', 'optax', 'pandas', 'matplotlib', 'typer'} & sys.modules.keys())"
    )
    assert subprocess.check_output([sys.executable, "-c", program], text=True, cwd=ROOT).split() == []
