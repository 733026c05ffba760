"""The numbers in constants.h, which is their one source."""

import re
from pathlib import Path

_SOURCE = Path(__file__).with_suffix(".h").read_text(encoding="utf-8")


def _number(name: str) -> float:
    (value,) = re.findall(rf"constexpr \w+ {name} = (.*?);", _SOURCE)
    return float(value)


def _polynomial(name: str) -> list[float]:
    (terms,) = re.findall(rf"{name}\(float x\) {{\s*return horner\(x,(.*?)\);", _SOURCE, re.DOTALL)
    return [float(term.strip().removesuffix("f")) for term in terms.split(",")]


REACH = _number("REACH")
S_CURVE_STRETCH = _number("S_CURVE_STRETCH")
UNIT = int(_number("UNIT"))
THRESHOLD = int(_number("THRESHOLD"))
OWN_CELL = int(_number("OWN_CELL"))
ROUNDER = _number("ROUNDER")
BLOCK_CELLS = int(_number("BLOCK_CELLS"))
BEARING_BINS = int(_number("BEARING_BINS"))
OUT_OF_REACH = _number("OUT_OF_REACH")
S_CURVE = _polynomial("s_curve")
ARCTAN_OVER_RATIO = _polynomial("arctan_over_ratio")
EVIDENCE_OVER_CHANCE = _polynomial("evidence_over_chance")
