"""Closed dispersion beside rtdpy."""

from itertools import count

import numpy as np

import rtdsim

from .timing import Array, Ratio, Table, best_of, missing, peak_error, progress, verdict

STEP, END = 0.004, 4.0
TIMES = np.arange(0, END, STEP)


def exact(peclet: float) -> Array:
    """By the trapezoid rule along the imaginary axis, which converges fast for so smooth a curve."""
    period, samples = 16 * END, 16 * 8 * len(TIMES)
    q = np.sqrt(1 + 8j * np.pi * np.arange(samples // 2 + 1) / period / peclet)
    transform = 4 * q * np.exp(peclet * (1 - q) / 2) / ((1 + q) ** 2 - (1 - q) ** 2 * np.exp(-peclet * q))
    return np.fft.irfft(transform)[::8][: len(TIMES)] * samples / period


def compare(peclet: float, table: Table) -> None:
    model, reference, nudges = rtdsim.load("dispersion-closed", peclet=peclet), exact(peclet), count(1)

    def curve(model: rtdsim.Model) -> Array:
        return rtdsim.simulate(model, "pulse", TIMES, record=["drain"])["drain"]

    loaded = best_of(lambda: curve(model), 1)
    fresh = best_of(lambda: curve(model.with_parameters(peclet=peclet * (1 + 1e-13 * next(nudges)))), 1)
    peer = None
    if skipped := missing("rtdpy"):
        table.add(f"{peclet:g}", "rtdpy", skipped)
    else:
        import rtdpy

        peer = best_of(lambda: rtdpy.AD_cc(tau=1, peclet=peclet, dt=STEP, time_end=END).exitage, 2)
        table.add(f"{peclet:g}", "rtdpy", peer.seconds, peak_error(peer.value, reference))
    for name, ours in ("rtdsim, loaded model", loaded), ("rtdsim, a new Pe each time", fresh):
        ratio = peer and Ratio(peer.seconds / ours.seconds)
        table.add(
            f"{peclet:g}",
            name,
            ours.seconds,
            peak_error(ours.value, reference),
            ratio,
            ratio and verdict(ratio >= 100),
        )


def run() -> list[Table]:
    table = Table(
        "Closed dispersion, pulse, 1,000 points", ["Pe", "tool", "time", "error", "ratio", "target 100×"]
    )
    for peclet in (10, 200):
        progress(f"dispersion at Pe {peclet}")
        compare(peclet, table)
    return [table]
