"""The shape of the package: one folder for each stage, each importing only those below it."""

import ast
from pathlib import Path

import qiskit_lbcs

PACKAGE = Path(qiskit_lbcs.__file__).parent
STAGES = ["machine", "paulis", "states", "bias", "batches", "mitigation", "records", "execution"]
STAGES += ["adaptive", "primitive", "chemistry", "visualization", "cli"]
MODULES = {
    path.relative_to(PACKAGE).with_suffix("").parts: ast.parse(path.read_text())
    for path in PACKAGE.rglob("*.py")
    if path != PACKAGE / "__init__.py"
}


def imports(tree):
    """Yield the path of all that a module imports from the package, in functions too."""
    for node in ast.walk(tree):
        if isinstance(node, ast.Import | ast.ImportFrom):
            assert not getattr(node, "level", 0), "imports are absolute"
            for alias in node.names:
                path = ".".join(filter(None, [getattr(node, "module", None), alias.name]))
                package, *rest = path.split(".")
                if package == "qiskit_lbcs":
                    yield rest


def test_each_stage_imports_only_those_below_it():
    assert {module[0] for module in MODULES} == set(STAGES)
    place = {stage: index for index, stage in enumerate(STAGES)}
    public = place["primitive"]  # What the package itself hands on.
    upward = [
        (module, path)
        for module, tree in MODULES.items()
        for path in imports(tree)
        if place.get(path[0] if path else "", public) > place[module[0]]
    ]
    assert upward == []


def test_other_stages_use_only_what_a_stage_hands_on():
    """The command may go deeper into chemistry, whose own list is kept to the public names."""
    deep = [
        (module, path)
        for module, tree in MODULES.items()
        for path in imports(tree)
        if len(path) > 2 and path[0] not in (module[0], "chemistry") and path[1] != "orbital"
    ]
    assert deep == []


def test_no_module_reaches_for_a_private_name_of_another():
    def private(name):
        return name.startswith("_") and not name.startswith("__")

    found = []
    for module, tree in MODULES.items():
        nodes = list(ast.walk(tree))
        own = {"_replace", "_make", "_asdict", "_fields"}  # A named tuple's, which are public.
        own |= {"_eri", "_exit"}  # PySCF and Python document these.
        own |= {n.name for n in nodes if isinstance(n, ast.FunctionDef)}
        own |= {n.id for n in nodes if isinstance(n, ast.Name)}
        used = [n for n in nodes if isinstance(n, ast.Attribute) and private(n.attr)]
        own |= {n.attr for n in used if getattr(n.value, "id", None) == "self"}
        found += [(module, n.attr) for n in used if n.attr not in own]
        found += [(module, path) for path in imports(tree) if any(map(private, path))]
    assert found == []


def test_each_module_says_its_job():
    assert [module for module, tree in MODULES.items() if not ast.get_docstring(tree)] == []
