"""The shape of the package."""

import ast
import inspect
import re
from functools import cache
from pathlib import Path

import pytest

import spatialrc as src

ROOT, PACKAGE = Path(__file__).parent.parent, Path(src.__file__).parent
LAYERS = """_checks _warnings _files _table _jit _bundles plots gp lti frf fitting logs exports
controllers simulation firmware analysis design comparison recovery examples
_warm_up _fit_command"""


@pytest.mark.parametrize("name", src.__all__)
def test_public_names_are_documented_with_their_arguments(name):
    item, page = getattr(src, name), (ROOT / "docs" / "api.md").read_text("utf-8")
    entry = re.search(rf":: (spatialrc\.)?{name}\b(\(\))?", page)
    assert entry
    if callable(item) and not entry[2]:
        missing = [p for p in inspect.signature(item).parameters if p not in item.__doc__]
        assert not missing


@cache
def modules():
    paths = {p.relative_to(PACKAGE).with_suffix("").parts: p for p in PACKAGE.rglob("*.py")}
    return [(parts, ast.parse(path.read_text("utf-8"))) for parts, path in paths.items()]


def imports():
    """Yield each module, a module of the package that it imports, and a name taken from that."""
    for parts, tree in modules():
        for node in ast.walk(tree):
            if isinstance(node, ast.ImportFrom) and node.level:
                base = (*parts[: -node.level], *filter(None, (node.module or "").split(".")))
                for alias in node.names:
                    is_module = PACKAGE.joinpath(*base, f"{alias.name}.py").exists()
                    yield (
                        parts,
                        (*base, alias.name) if is_module else base,
                        alias.name * (not is_module),
                    )


def test_imports_run_one_way():
    layers = [*LAYERS.split(), "__main__", "__init__"]
    for user, used, _ in imports():
        assert layers.index(used[0]) <= layers.index(user[0]), user
        assert (user[0], used[0]) not in [("lti", "gp"), ("frf", "gp")], user


def test_the_public_names_are_those_of_the_api_reference():
    page = (ROOT / "docs" / "api.md").read_text("utf-8")
    listed = re.findall(r"^\.\. auto\w+:: (?:spatialrc\.)?([\w.]+)", page, re.M)
    assert sorted(listed) == sorted(src.__all__)


def test_the_types_that_public_functions_return_are_public():
    classes = {n.name for _, tree in modules() for n in tree.body if isinstance(n, ast.ClassDef)}
    for name in src.__all__:
        item = getattr(src, name)
        members = vars(item) if inspect.isclass(item) else {name: item}
        for key, member in members.items():
            function = getattr(member, "fget", member)
            if inspect.isfunction(function) and not key.startswith("_"):
                returned = re.findall(r"\w+", str(function.__annotations__.get("return")))
                assert classes.intersection(returned) <= set(src.__all__), (name, key)


def test_the_version_is_that_of_the_citation():
    assert f"\nversion: {src.__version__}\n" in (ROOT / "CITATION.cff").read_text("utf-8")


def test_no_module_reaches_into_the_private_parts_of_another():
    assert not [(user, name) for user, _, name in imports() if name.startswith("_")]
    for parts, tree in modules():
        nodes = [n for n in ast.walk(tree) if isinstance(n, ast.Attribute)]
        own = {n.attr for n in nodes if getattr(n.value, "id", "") in ("self", "cls")}
        own |= {n.name for n in ast.walk(tree) if isinstance(n, ast.FunctionDef)}
        private = {n.attr for n in nodes if n.attr[0] == "_" and not n.attr.endswith("__")}
        assert private <= own | {"_replace", "_asdict", "_fields", "_make"}, parts


def test_each_kind_of_warning_is_also_a_built_in_one():
    for kind in src.DesignWarning, src.DataWarning, src.ExportWarning:
        assert issubclass(kind, src.SpatialRCWarning) and issubclass(kind, UserWarning)
    assert issubclass(src.LearningWarning, src.SpatialRCWarning)
    assert issubclass(src.LearningWarning, RuntimeWarning)


def test_every_warning_is_of_a_public_kind():
    kinds = {name for name in src.__all__ if name.endswith("Warning")}
    assert all(issubclass(getattr(src, name), src.SpatialRCWarning) for name in kinds)
    for parts, tree in modules():
        for node in ast.walk(tree):
            if isinstance(node, ast.Call) and ast.unparse(node.func) == "warnings.warn":
                arguments = [*node.args, *(keyword.value for keyword in node.keywords)]
                assert kinds.intersection(map(ast.unparse, arguments)), (parts, node.lineno)
