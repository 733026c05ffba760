"""What a radio path loses, in decibels, by the ITU's recommendations."""

from typing import Any

import numpy as np

_LIGHT_M_PER_US = 299.792458
# P.2108's distance from an antenna to the clutter that rises above it.
_CLEARING_M = 27.0


def wavelength_m(frequency_mhz: float) -> float:
    return _LIGHT_M_PER_US / frequency_mhz


def free_space_db(length_m: Any, frequency_mhz: float) -> Any:
    """Return the loss of P.525."""
    return 20 * np.log10(4 * np.pi * length_m / wavelength_m(frequency_mhz))


def knife_edge_db(nu: Any) -> Any:
    """Return the loss of P.526, equation 31, for its dimensionless height of an edge."""
    shifted = np.maximum(nu, -0.78) - 0.1
    return np.where(nu > -0.78, 6.9 + 20 * np.log10(np.hypot(shifted, 1) + shifted), 0)


def bullington_db(edges: np.ndarray, run_m: Any, frequency_mhz: float) -> Any:
    """Return the diffraction of P.526, section 4.5.1.

    If the ground stands h above the line at the share t of the way, `edges` are the greatest
    h / t, h / (1 - t) and h / sqrt(t (1 - t)). On a blocked path the first two are the horizons
    of its ends, which meet in one edge. On a clear one the third is the edge that comes nearest.
    """
    first, last, nearest = edges
    height = np.where(first > 0, np.sqrt(first.clip(0) * last.clip(0)), nearest)
    loss = knife_edge_db(height * np.sqrt(2 / (wavelength_m(frequency_mhz) * run_m)))
    return loss + (1 - np.exp(-loss / 6)) * (10 + 0.02 * run_m / 1000)


def clutter_db(depth_m: Any, frequency_mhz: float) -> Any:
    """Return the loss of P.2108, section 3.1, for an antenna so far below the clutter's top."""
    angle = np.degrees(np.arctan(depth_m / _CLEARING_M))
    nu = 0.342 * np.sqrt(frequency_mhz / 1000 * depth_m * angle)
    return np.where(depth_m > 0, knife_edge_db(nu) - 6.03, 0)
