"""Rank-sum tests against one method, with Holm's correction."""

from collections.abc import Mapping, Sequence

import numpy as np
from scipy.stats import mannwhitneyu

LEVEL = 0.05


def holm(p_values: Sequence[float]) -> np.ndarray:
    order = np.argsort(p_values, kind="stable")
    scaled = np.asarray(p_values, float)[order] * np.arange(len(order), 0, -1)
    adjusted = np.empty(len(order))
    adjusted[order] = np.minimum(np.maximum.accumulate(scaled), 1)
    return adjusted


def compare(
    samples: Mapping[str, Sequence[float]], reference: str, higher_is_better: bool
) -> dict[str, tuple[str, float]]:
    """For each other method a mark, + better, - worse or = no evidence, and the adjusted p."""
    base = samples.get(reference, ())
    others = [
        name for name, values in samples.items() if name != reference and len(values) and len(base)
    ]
    tests = [mannwhitneyu(samples[name], base, alternative="two-sided") for name in others]
    marks = {}
    for name, test, p in zip(
        others, tests, holm([np.nan_to_num(test.pvalue, nan=1) for test in tests]), strict=True
    ):
        higher = test.statistic > len(samples[name]) * len(base) / 2
        marks[name] = ("=" if p >= LEVEL else "+" if higher == higher_is_better else "-", float(p))
    return marks
