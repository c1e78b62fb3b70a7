"""The manual's examples, and the shape of the package."""

import ast
import inspect
import re
from functools import cache
from pathlib import Path

import control as ct
import numpy as np
import pytest

import spatialrc as src

ROOT, PACKAGE = Path(__file__).parent.parent, Path(src.__file__).parent
LAYERS = """_checks _warnings _files _table _jit _bundles plots gp lti frf fitting logs exports
controllers simulation firmware analysis design comparison recovery examples
_warm_up _fit_command"""


def examples(page):
    return "\n".join(re.findall(r"^```python\n(.*?)^```", page.read_text("utf-8"), re.M | re.S))


def test_the_readme_example_rejects_cogging_through_a_speed_change():
    code, names = examples(ROOT / "README.md"), {}
    assert len(code.splitlines()) <= 10
    exec(code, names)
    rms = names["response"].period_rms()
    assert rms[0] > 1000 * rms[-1]


@pytest.mark.filterwarnings("ignore:a rate below 1")
@pytest.mark.parametrize("page", [p.name for p in sorted(ROOT.glob("docs/*.md")) if examples(p)])
@pytest.mark.thorough
def test_the_examples_of_the_manual_run(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    names = {}
    exec(examples(ROOT / "docs" / "index.md"), names)
    position = np.r_[np.linspace(0, 13, 1000), np.linspace(13, 0, 1000)]
    current = np.sin(3 * position) + np.random.default_rng(0).normal(0, 0.05, len(position))
    np.savetxt("sweep.csv", np.c_[position, current], delimiter=",", header="Position,Iq")
    fit = src.fit_map(position, current, period=2 * np.pi, max_order=20)
    frf = ct.frd(names["plant"], np.geomspace(1, 3000, 300))
    names |= {"position": position, "current": current, "fit": fit, "frf": frf}
    exec(examples(ROOT / "docs" / page), names)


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
