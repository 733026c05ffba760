"""The public names, and what a stranger sees of the rest."""

import ast
import inspect
import re
import sys
from collections import Counter
from pathlib import Path

import jax
import numpy as np
import pytest
from support import DATA, call

import jaxdpcc
from jaxdpcc.algorithms.registry import AnySettings
from jaxdpcc.runs.keywords import SettingKeywords


def test_the_typed_keywords_are_the_settings():
    assert set(SettingKeywords.__annotations__) == set(AnySettings.model_fields)


@pytest.mark.parametrize("source", ["function", "terrain"])
def test_a_problem_shows_only_its_documented_members_and_crosses_jit(source):
    problem = jaxdpcc.Problem(lambda x: x**2, [0, 0], 1)
    if source == "terrain":
        problem = jaxdpcc.load_problem(DATA / "small.toml")
    shown = {name for name in dir(problem) if not name.startswith("_")}
    assert shown == {"lower", "upper", "n_variables", "n_objectives", "evaluate"}
    found = jax.eval_shape(jaxdpcc.Problem.evaluate, problem, np.zeros((3, problem.n_variables)))
    assert found.objectives.shape == (3, problem.n_objectives)


@pytest.mark.parametrize(
    "name", sorted({*jaxdpcc.__all__, *jaxdpcc.operators.__all__} - {"build", "operators"})
)
def test_a_public_docstring_names_every_argument(name):
    public = inspect.unwrap(
        getattr(jaxdpcc if name in jaxdpcc.__all__ else jaxdpcc.operators, name)
    )
    is_exception = isinstance(public, type) and issubclass(public, Exception)
    words = set(re.findall(r"\w+", public.__doc__))
    assert words
    assert is_exception or set(inspect.signature(public).parameters) <= words | {"key"}


def test_doubtful_input_is_a_warning_that_points_to_the_caller(tmp_path):
    config = tmp_path / "short.toml"
    config.write_text("[terrain]\npath = 'plain'\n[sensors]\ncount = 2\nrange_m = 5")
    with pytest.warns(jaxdpcc.InputWarning, match="range spans a cell") as caught:
        jaxdpcc.load_problem(config)
    assert caught[0].filename == __file__


def test_no_two_classes_share_a_name():
    trees = (ast.parse(path.read_text()) for path in Path(jaxdpcc.__file__).parent.rglob("*.py"))
    classes = (node for tree in trees for node in ast.walk(tree) if isinstance(node, ast.ClassDef))
    counts = Counter(node.name.lstrip("_") for node in classes)
    assert [name for name, count in counts.items() if count > 1] == []


def test_a_program_with_a_function_loads_nothing_of_terrains():
    program = "import sys, jaxdpcc; jaxdpcc.minimize; print(*sys.modules)"
    loaded = call([sys.executable, "-c", program]).stdout
    assert "jaxdpcc.runs.checkpoint" in loaded
    assert not re.findall(r"jaxdpcc\.(?:terrain|sensors|tasks)", loaded)
