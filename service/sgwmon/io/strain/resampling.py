"""Strain at any whole rate and any phase, interpolated to the GPS grid with no delay."""

import math

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from sgwmon.core.block import true_runs

# Strain below 20 Hz is 100 dB above the band, and its images must stay out. Kaiser's rules give 140 dB for these.
_KAISER_BETA = 14.5
_SECONDS_TIMES_TRANSITION = 9.2  # the kernel's length by the width of its transition in Hz
_FLAT_TO = 576  # Hz, where the engine's decimation filter has closed


def reach(rate: int, new_rate: int) -> int:
    """Samples to each side that the kernel spans."""
    nyquist = min(rate, new_rate) / 2
    transition = 2 * (nyquist - min(_FLAT_TO, 0.95 * nyquist))
    return math.ceil(_SECONDS_TIMES_TRANSITION / transition / 2 * rate) + 1


def _continued(samples: np.ndarray, half: int) -> np.ndarray:
    """With each good run mirrored through its end points into the gaps beside it, so that a gap does not grow."""
    good = np.isfinite(samples)
    if good.all():
        return samples
    filled = np.zeros(len(samples) + 2 * half)
    for start, end in true_runs(good):
        filled[start : start + half] = np.pad(samples[start:end][: half + 1], (half, 0), "reflect", reflect_type="odd")[
            :half
        ]
        tail = samples[start:end][-half - 1 :]
        filled[end + half : end + 2 * half] = np.pad(tail, (0, half), "reflect", reflect_type="odd")[-half:]
    return np.where(good, samples, filled[half:-half])


def resampled(samples: np.ndarray, rate: int, position: float, new_rate: int, count: int) -> np.ndarray:
    """`count` samples at `new_rate`, the first at the fractional index `position` of `samples`.

    `samples` must go on for twice the `reach` to each side, with NaN where there is no strain.
    """
    half, band = reach(rate, new_rate), min(1, new_rate / rate)
    windows = sliding_window_view(_continued(samples, half), 2 * half)
    # After `period` new samples, the fractions repeat.
    period, advance = new_rate // math.gcd(rate, new_rate), rate // math.gcd(rate, new_rate)
    positions = position + np.arange(min(period, count)) * rate / new_rate
    firsts = np.floor(positions).astype(int) - half + 1
    distances = firsts[:, np.newaxis] + np.arange(2 * half) - positions[:, np.newaxis]  # [phase, tap]
    kernels = np.sinc(band * distances) * np.i0(_KAISER_BETA * np.sqrt(np.maximum(0, 1 - (distances / half) ** 2)))
    result = np.empty(count)
    for phase, (first, kernel) in enumerate(zip(firsts, kernels, strict=True)):
        own = result[phase::period]
        own[:] = np.einsum("st,t->s", windows[first::advance][: len(own)], kernel / kernel.sum())
    # A new sample belongs to the old one before it, or to one that it precedes by a mere rounding.
    exact = position + np.arange(count) * rate / new_rate
    known = np.isfinite(samples[exact.astype(int)]) | np.isfinite(samples[np.round(exact).astype(int)])
    return np.where(known, result, np.nan)
