"""Measures the errors at strong contrasts, on which the constants of the advice about them rest.

They are those in `advice/staircase.py` and `grid/blocks.py`.
"""

import warnings

import numpy as np

import smoskit as sk

CELL = 0.25e-3
WATER, AIR = {"vp": 1500.0, "vs": 0.0, "rho": 1000.0}, {"vp": 343.0, "vs": 0.0, "rho": 1.2}
STEEL = {"vp": 5900.0, "vs": 3200.0, "rho": 7850.0}


def drawn(inside, body, around, **keys):
    return sk.Medium(**{key: np.where(inside, body[key], around[key]) for key in body}, **keys)


def plate(body, degrees, spacing=CELL):
    """Gives a plate of 3 mm in water, with a source and receivers that are tilted with it."""
    count = round(100 * CELL / spacing)
    grid = sk.Grid((count, count), spacing, (spacing / 2 - count * spacing / 2,) * 2)
    sine, cosine = np.sin(np.radians(degrees)), np.cos(np.radians(degrees))
    normal, along = CELL * np.array([sine, cosine]), CELL * np.array([cosine, -sine])
    medium = drawn(np.abs(grid.nodes(0)[:, None] * sine + grid.nodes(1) * cosine) < 6 * CELL, body, WATER)
    receivers = sk.Receivers([25 * normal, 25 * normal + 10 * along], "pressure")
    return sk.Case(grid, medium, sk.Explosion(-25 * normal, sk.Ricker(3e5)), receivers, sk.Time(1.6e-5, 5e-8))


def soil(depth, frequency=1.5, spacing=20.0):
    """Gives soft soil on a stiff base."""
    layers = [sk.Layer(0, 1000, 350, 1800, 40, 20), sk.Layer(depth, 2200, 1100, 2100, 110, 55)]
    return sk.Case(
        sk.Grid((int(3000 / spacing) + 2, int(1000 / spacing)), spacing),
        sk.Medium(layers=layers, reference_frequency=1.5),
        sk.Moment((500, 900), [[0, 1], [1, 0]], sk.Ricker(frequency)),
        sk.Receivers([(900, 0), (2800, 0)]),
        sk.Time(3.5 + 2 / frequency, 0.02),
        sk.Boundary(free_surface=True),
    )


def error(found, wanted):
    found, wanted = found.to_array().values, wanted.to_array().values
    return (np.linalg.norm(found - wanted, axis=(0, 2)) / np.linalg.norm(wanted, axis=(0, 2))).max()


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    print("A tilted plate: the ratio of impedances, nodes a wavelength, the error, and its factor")
    for vp, rho in ((5900.0, 7850.0), (4000.0, 2500.0), (3000.0, 1900.0)):
        body, ratio = {"vp": vp, "vs": 0.0, "rho": rho}, vp * rho / 1.5e6
        for spacing in (CELL, CELL / 2):
            tilted = plate(body, 35, spacing)
            own = error(sk.run(tilted).traces, sk.run(plate(body, 0)).traces)
            nodes = sk.check(tilted).nodes_per_wavelength
            print(f"{ratio:6.1f} {nodes:5.1f} {own:7.1%} {own * nodes**1.5 / np.log(ratio):5.2f}")
    print("Soil on a stiff base: its rows, nodes a wavelength, and the error")
    for depth in (70, 110, 150):
        for frequency in (1.5, 1.2, 1.0, 0.75):
            case = soil(depth, frequency)
            nodes = sk.check(case).nodes_per_wavelength
            print(f"{depth / 20:6.1f} {nodes:5.1f} {error(sk.run(case).traces, sk.exact(case)):7.1%}")
