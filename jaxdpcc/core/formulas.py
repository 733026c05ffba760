"""The operations with which one formula serves JAX's arrays, NumPy's, and the annealing kernel.

The kernel's compilers widen what they can: a float32 times 1.5 is a float64, and the sum of two
int32 is an int64. So a formula gives its constants as `f32`, and narrows what it keeps.
"""

from collections.abc import Callable
from typing import Any, TypeAlias, TypeVar

import numpy as np

f32: TypeAlias = np.float32
i32: TypeAlias = np.int32
i64: TypeAlias = np.int64
u32: TypeAlias = np.uint32
u64: TypeAlias = np.uint64
# One number in the kernel, and an array of them elsewhere.
Numbers: TypeAlias = Any

F = TypeVar("F", bound=Callable[..., Any])
KERNEL_CODE: list[Callable[..., Any]] = []


def kernel_code(function: F) -> F:
    """Let the kernel call this function. It stays a plain function for all other callers."""
    KERNEL_CODE.append(function)
    return function


def library(*values: Numbers) -> Any:
    """Return jax.numpy if any of the values is JAX's, and else NumPy."""
    spaces = (v.__array_namespace__() for v in values if hasattr(v, "__array_namespace__"))
    return next((space for space in spaces if space is not np), np)


def fused(a: Numbers, b: Numbers, c: Numbers) -> Numbers:
    """Return a * b + c, rounded once. XLA fuses the two operations by itself."""
    if type(a) is type(b) is type(c) is np.float32:
        return f32(float(a) * float(b) + float(c))
    return a * b + c


def product(a: Numbers, b: Numbers) -> Numbers:
    """Return a * b where that goes into a sum. NVIDIA's compilers would fuse a plain one."""
    return a * b


def where(condition: Numbers, a: Numbers, b: Numbers) -> Numbers:
    """Choose without a branch, so that a loop can be vectorised."""
    if type(condition) in (bool, np.bool_):
        return a if condition else b
    return library(condition, a, b).where(condition, a, b)


def root(x: Numbers) -> Numbers:
    return library(x).sqrt(x)


def floor(x: Numbers) -> Numbers:
    return library(x).floor(x)


def as_f32(x: Numbers) -> Numbers:
    return x.astype(f32)


def as_i32(x: Numbers) -> Numbers:
    return x.astype(i32)


def as_u32(x: Numbers) -> Numbers:
    return x.astype(u32)


def bits_of(x: Numbers) -> Numbers:
    """Return the int32 that has the bits of a float32."""
    return x.view(i32)


def float_of(bits: Numbers) -> Numbers:
    """Return the float32 that has the bits of an int32."""
    return bits.view(f32)


@kernel_code
def lesser(a: Numbers, b: Numbers) -> Numbers:
    return where(a < b, a, b)


@kernel_code
def greater(a: Numbers, b: Numbers) -> Numbers:
    return where(a > b, a, b)


@kernel_code
def divided(a: i32, b: i32) -> tuple[i32, i32]:
    """Return the quotient and the remainder of two single numbers that are not negative."""
    quotient = i32(u32(a) // u32(b))  # unsigned, which needs no care for signs
    return quotient, i32(a - quotient * b)


@kernel_code
def horner(x: Numbers, coefficients: tuple[f32, ...]) -> Numbers:
    """Evaluate the polynomial with these coefficients, the highest power's first."""
    value: Numbers = coefficients[0]
    for k in range(1, len(coefficients)):
        value = fused(value, x, coefficients[k])
    return value


@kernel_code
def mixed(word: Numbers) -> Numbers:
    """Hash a uint32, with Wellons's lowbias32 constants."""
    word = as_u32((word ^ word >> u32(16)) * u32(0x7FEB352D))
    word = as_u32((word ^ word >> u32(15)) * u32(0x846CA68B))
    return as_u32(word ^ word >> u32(16))
