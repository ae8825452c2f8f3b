"""Castillo-Chavez et al. (1989), on age and cross-immunity: tables 1 and 2, figures 3 and 4, and section 5."""

import sys
from itertools import product

import matplotlib.pyplot as plt
import numpy as np

import epigen

#: Activity levels, beta, and as printed the prevalence and the leading eigenvalue a month.
TABLE_1 = [
    ("14444", 0.10, 7.2e-5, -3.1e-4 + 0.11j), ("11111", 2.95, 1.3e-4, -2.7e-4 + 0.19j),
    ("18111", 0.23, 1.2e-4, -2.8e-3 + 0.35j), ("14448", 0.195, 1.3e-4, -3.0e-4 + 0.21j),
    ("48421", 0.10, 7.4e-5, -1.9e-3 + 0.15j), ("48421", 0.13, 1.1e-4, -9.0e-4 + 0.22j),
    ("48241", 0.15, 1.2e-4, -9.0e-4 + 0.25j),
]  # fmt: skip

print(__doc__)
discrete = epigen.load("two_strain_discrete")
print("Table 1, printed / computed")
# Each row takes some seconds. An argument says how many to compute.
for levels, beta, prevalence, root in TABLE_1[: int(sys.argv[1]) if sys.argv[1:] else None]:
    values = {"beta1": beta, "beta2": 0, **{f"A{k}": int(level) for k, level in enumerate(levels, 1)}}
    point = discrete.steady_states(values, budget=300)[-1]
    wave = np.log(next(z for z in point.eigenvalues if z.imag > 0))
    print(f"    {':'.join(levels)} {beta:5}: I = {prevalence:.1e} / {point['I1']:.2e}, {root:.2g} / {wave:.2g}")

print("Figures 3 and 4: the strongest period of I1 in years 200 to 400")
_, axes = plt.subplots(4, figsize=(9, 9), layout="constrained")
sigmas = np.array([0.05, 0.34, 0.4, 0.5])
runs = discrete.sweep(np.append(0, np.arange(24_000, 48_000, 10)), {"sigma1": sigmas, "sigma2": sigmas}, keep="I1")
for ax, sigma, course in zip(axes, sigmas, runs["I1"][:, 1:]):
    print(f"    sigma = {sigma}: {len(course) / (1 + np.abs(np.fft.rfft(course))[1:].argmax()):.0f} months")
    ax.plot(runs.t[-600:] / 120, course[-600:])
    ax.set(title=f"sigma = {sigma}", xlabel="years", ylabel="I1")
plt.savefig("castillo_chavez_3_4.png")

print("Table 2: the leading waves, with real parts times 1e5 and imaginary parts times 1e3")
for sigma1, sigma2 in product((0.9, 0.8, 0.4), repeat=2):
    point = epigen.load("two_strain").steady_states({"sigma1": sigma1, "sigma2": sigma2})[-1]
    roots = [z for z in point.eigenvalues if z.imag >= 0 and z != -4e-5][:2]
    print(f"    {sigma1}, {sigma2}:", *(f"{z.real * 1e5:.3f} {z.imag * 1e3:+.3f}i" for z in roots))

aged = epigen.load("age_sir")
endemic = aged.steady_states()[-1]
print(f"Section 5: threshold {aged.R0({}):.6f}, force {endemic['lambda']:.6e}, root {endemic.eigenvalues[0]:.5g}")
