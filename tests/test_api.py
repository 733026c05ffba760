"""The public names, and what a stranger sees of the rest."""

import ast
import inspect
import re
from collections import Counter
from pathlib import Path

import jax
import numpy as np
import pytest
from support import DATA

import jaxdpcc
from jaxdpcc.algorithms.settings import Settings
from jaxdpcc.config.keywords import SettingKeywords


def test_the_typed_keywords_are_the_settings():
    assert list(SettingKeywords.__annotations__) == list(Settings.model_fields)


@pytest.mark.parametrize("source", ["function", "terrain"])
def test_a_problem_shows_only_its_documented_members_and_crosses_jit(source):
    problem = jaxdpcc.Problem(lambda x: x**2, [0, 0], 1)
    if source == "terrain":
        problem = jaxdpcc.load_problem(DATA / "small.toml")
    shown = {name for name in dir(problem) if not name.startswith("_")}
    assert shown == {"lower", "upper", "n_variables", "n_objectives", "evaluate"}
    found = jax.eval_shape(jaxdpcc.Problem.evaluate, problem, np.zeros((3, problem.n_variables)))
    assert found.objectives.shape == (3, problem.n_objectives)


@pytest.mark.parametrize("name", sorted(set(jaxdpcc.__all__) - {"build"}))
def test_a_public_docstring_names_every_argument(name):
    public = inspect.unwrap(getattr(jaxdpcc, name))
    is_exception = isinstance(public, type) and issubclass(public, Exception)
    words = set(re.findall(r"\w+", public.__doc__))
    assert words
    assert is_exception or set(inspect.signature(public).parameters) <= words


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
