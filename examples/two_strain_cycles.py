"""Do the two strains' cycles persist in continuous time, or do they come from the three-day step?

The model is that of Castillo-Chavez et al. (1989), section 6, with the survivorship (2.1) and the activity
levels 4:8:4:2:1 of their section 2. Time is in years of 360 days. Give cross-immunities as arguments.
"""

import sys

import numpy as np

import epigen

DAY = 1 / 360
MODEL = epigen.Model(str(epigen.load("two_strain_age")).replace("[0, inf]", "[0, 80]")).subs(
    population="(1 - a/250 if a < 50 else (80 - a)/37.5)/57",
    mu="1/(250 - a) if a < 50 else 1/max(80 - a, 0.001)",
    rho="1/57",
    b="4 if a < 5 else 8 if a < 12 else 4 if a < 18 else 2 if a < 60 else 1",
    **dict.fromkeys(["gamma1", "gamma2"], 120),
    **dict.fromkeys(["beta1", "beta2"], 24),
)


def swings(point, values, scheme, days):
    """Return the largest force of infection over the smallest, in years 100 to 120 and 280 to 300 of a run."""
    ages = np.linspace(0, 80, round(80 / (days * DAY)) + 1)
    start = {x: np.interp(ages, point.grid["a"], point[x]).clip(0) for x in MODEL.states}
    start["Y1"] *= 1.1
    run = MODEL.simulate(np.arange(3601) / 12, values, start, scheme=scheme, grid=len(ages) - 1, keep="lambda1")
    return [part.max() / part.min() for part in (run["lambda1"][1200:1440], run["lambda1"][-240:])]


def main(sigmas, runs=(("nsfd", 3), ("nsfd", 1.5), ("nsfd", 0.75), ("nsfd2", 3), ("nsfd2", 1.5), ("nsfd2", 0.75))):
    for sigma in sigmas:
        values = {"sigma1": sigma, "sigma2": sigma}
        point = MODEL.steady_states(values, budget=300)[-1]
        month = np.log(epigen.load("two_strain_discrete").steady_states(values, budget=300)[-1].eigenvalues[0])
        print(f"sigma = {sigma}. The leading wave at the steady state: growth a year, and period")
        for name, root in (("discrete", 12 * month), ("continuous", point.eigenvalues[0])):
            print(f"  {name:<12} {root.real:+.4f}  {24 * np.pi / root.imag:.1f} months", flush=True)
        for scheme, days in runs:
            early, late = swings(point, values, scheme, days)
            print(
                f"  {scheme} at {days} days: a swing of {early:.6g} times after 100 years, {late:.6g} after 280",
                flush=True,
            )


if __name__ == "__main__":
    main([float(word) for word in sys.argv[1:]] or [0.5])
