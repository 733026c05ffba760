"""Write the docs' tables of keys from the models that validate them. `make docs` checks them.

    python scripts/write_key_tables.py [--check]

A key's values and default come from its field, and its meaning from the docstring below that.
"""

import argparse
import ast
import inspect
import json
import re
import sys
from itertools import pairwise
from pathlib import Path
from typing import Any, get_args

from pydantic import BaseModel

from jaxdpcc.algorithms.plus.annealing import Annealing
from jaxdpcc.algorithms.registry import ALGORITHMS, AnySettings
from jaxdpcc.config.sections import Config
from jaxdpcc.studies.design import Study

DOCS = Path(__file__).parents[1] / "docs"
GENERATED = re.compile(r"(<!-- From scripts/write_key_tables.py.*?-->\n).*?(<!-- End -->)", re.S)
KINDS = {"integer": "whole number", "boolean": "true or false", "string": "text"}
KINDS |= {"number": "number", "array": "list", "object": "table"}
LIMITS = {"minimum": "from", "exclusiveMinimum": "above", "maximum": "to"}
LIMITS |= {"exclusiveMaximum": "and below", "ge": "from", "gt": "above", "le": "to"}
LIMITS |= {"lt": "and below"}


def one_line(text: str) -> str:
    return " ".join(text.split())


def meanings(model: type[BaseModel]) -> dict[str, str]:
    """A key's meaning is the docstring in the class that first has it."""
    classes = (kind for kind in model.__mro__ if kind.__module__.startswith("jaxdpcc"))
    return {
        field.target.id: one_line(after.value.value)
        for kind in classes
        for field, after in pairwise(ast.parse(inspect.getsource(kind)).body[0].body)
        if isinstance(field, ast.AnnAssign) and isinstance(after, ast.Expr)
    }


def users(key: str) -> str:
    """Name the algorithms that have this setting."""
    kinds = ALGORITHMS | {"annealing": Annealing}
    names = [name for name, kind in kinds.items() if key in kind.settings_type.model_fields]
    return (
        "all" if len(names) == len(kinds) else ", ".join(names).replace("dpccmolsia-plus", "plus")
    )


def values(schema: dict[str, Any]) -> str:
    """A field's JSON schema, in words."""
    if "anyOf" in schema:
        kinds = (values(one) for one in schema["anyOf"] if one.get("type") != "null")
        return ", or ".join(dict.fromkeys(kinds))
    if "enum" in schema:
        return ", ".join(f"`{name}`" for name in schema["enum"])
    low_first = sorted((schema[key], word) for key, word in LIMITS.items() if key in schema)
    # Limits of a million or more only keep arithmetic from overflowing.
    limits = [f"{word} {limit:,g}" for limit, word in low_first if limit < 1e6]
    return " ".join([KINDS[schema.get("type", "object")], *limits])


def default(model: type[BaseModel], key: str) -> str:
    field = model.model_fields[key]
    if field.is_required():
        return "required"
    value = field.get_default(call_default_factory=True)
    return "" if value in (None, [], {}) else f"`{json.dumps(value)}`"


def subsections(model: type[BaseModel]) -> dict[str, type[BaseModel]]:
    """A model without a docstring is a value, such as a place."""
    return {
        key: kind
        for key, field in model.model_fields.items()
        for kind in (field.annotation, *get_args(field.annotation))
        if isinstance(kind, type) and issubclass(kind, BaseModel) and kind.__doc__
    }


def key_table(model: type[BaseModel]) -> str:
    meaning, schemas = meanings(model), model.model_json_schema()["properties"]
    rows = ["| Key | Values | Default | Meaning |", "| --- | --- | --- | --- |"]
    if model is AnySettings:
        rows = [f"{rows[0]} Used by |", f"{rows[1]} --- |"]
    for key in (key for key in model.model_fields if key not in subsections(model)):
        if key not in meaning:
            sys.exit(f"{model.__name__}.{key} has no docstring. Write one below the field.")
        if "one_or_two" in repr(model.model_fields[key]):  # a validator that the schema omits
            schemas[key] = {"anyOf": [{"type": "number"}, {"type": "array"}]}
        row = f"| `{key}` | {values(schemas[key])} | {default(model, key)} | {meaning[key]} |"
        rows.append(f"{row} {users(key)} |" if model is AnySettings else row)
    return f"{one_line(model.__doc__ or '')}\n\n" + "\n".join(rows) + "\n\n"


def sections(model: type[BaseModel], prefix: str = "") -> str:
    text = ""
    for key, section in subsections(model).items():
        repeated = Ellipsis in get_args(model.model_fields[key].annotation)
        heading = f"[[{prefix}{key}]]" if repeated else f"[{prefix}{key}]"
        text += f"### `{heading}`\n\n{key_table(section)}{sections(section, f'{prefix}{key}.')}"
    return text


def main(check: bool) -> None:
    for name, tables in (("configuration.md", sections(Config)), ("studies.md", key_table(Study))):
        old = (DOCS / name).read_text()
        begin, end = GENERATED.search(old).end(1), GENERATED.search(old).start(2)
        new = f"{old[:begin]}\n{tables}{old[end:]}"
        if check and new != old:
            sys.exit(f"docs/{name} differs from the models. Run scripts/write_key_tables.py.")
        if new != old:
            (DOCS / name).write_text(new)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--check", action="store_true")
    main(parser.parse_args().check)
