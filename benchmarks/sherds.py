"""How often the axis of a generated sherd is found. Run `python -m benchmarks.sherds`."""

import argparse
import time
import warnings

import numpy as np
from scipy.spatial.transform import Rotation

from fitkit_core import FitWarning, fit_element

# The radius at each share of a vessel's height, as a multiple of its usual one.
PROFILES = {
    "jar": lambda h: 0.75 + 0.3 * np.sin(5 * h),
    "vase": lambda h: 1 + 0.25 * np.sin(7 * h + 1) - 0.3 * h,
    "bowl": lambda h: 0.5 + 0.9 * np.sqrt(h + 0.05),
    "beaker": lambda h: 0.8 + 0.3 * h + 0.15 * np.exp(12 * (h - 1)),
    "neck": lambda h: 0.6 + 1.6 * (h - 0.55) ** 2,
    "carinated": lambda h: 1.1 - 0.7 * np.hypot(h - 0.5, 0.04),
}


def sherd(seed, count=2000, noise=0.15, outliers=0.05, name=None):
    """Points of a sherd of 45 to 90 degrees in any position, in millimetres, and its true axis.

    Half of the outliers are scattered through a box, and half lie up to 15 mm off the surface.
    """
    rng = np.random.default_rng(seed)
    profile = PROFILES[name or list(PROFILES)[seed % len(PROFILES)]]
    radius, tall = rng.uniform(50, 110), rng.uniform(1.0, 1.8)
    sector, share = np.radians(rng.uniform(45, 90)), rng.uniform(0.4, 0.8)
    u, v = rng.uniform(-1, 1, (2, 4 * count))
    # A broken edge.
    turn, phases = np.arctan2(v, u), rng.uniform(0, 7, 2)
    edge = 1.1 + 0.12 * np.sin(3 * turn + phases[0]) + 0.08 * np.sin(5 * turn + phases[1])
    u, v = (each[np.hypot(u, v) < edge][:count] for each in (u, v))
    h, angle = rng.uniform(0, 1 - share) + share * (v + 1) / 2, sector * u / 2
    r = radius * profile(h)
    points = np.column_stack([r * np.cos(angle), r * np.sin(angle), radius * tall * h])
    points += rng.normal(0, noise, points.shape)
    half = round(outliers * count / 2)
    points[:half] = rng.uniform(points.min(0) - 10, points.max(0) + 10, (half, 3))
    points[half : 2 * half] += rng.uniform(-15, 15, (half, 3))
    rotation = Rotation.random(random_state=seed)
    return rotation.apply(rng.permutation(points)) + rng.normal(0, 200, 3), rotation.apply(
        [0, 0, 1]
    )


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--sherds", type=int, default=100)
    parser.add_argument("--seed", type=int, default=2000)
    parser.add_argument("--points", type=int, default=1000)
    parser.add_argument("--noise", type=float, default=0.15)
    options = parser.parse_args()
    warnings.simplefilter("ignore", FitWarning)
    errors, passed, began = [], [], time.process_time()
    for seed in range(options.seed, options.seed + options.sherds):
        points, axis = sherd(seed, options.points, options.noise)
        fit = fit_element(points, "revolution")
        errors.append(np.degrees(np.arccos(min(abs(fit.parameters["direction"] @ axis), 1))))
        passed.append(fit.ok)
        if errors[-1] > 2 or not fit.ok:
            print(f"seed {seed}: {errors[-1]:.1f} degrees off, {fit.status}. {fit.notes[-1]}")
    is_near, passed = np.array(errors) <= 2, np.array(passed)
    print(
        f"{is_near.sum()} of {len(errors)} within 2 degrees, median {np.median(errors):.2f}; "
        f"{np.sum(~passed)} warned of; {np.sum(passed & ~is_near)} farther off without a warning; "
        f"{(time.process_time() - began) / len(errors):.2f} s each"
    )


if __name__ == "__main__":
    main()
