"""Chinviriyasit, on SIRC influenza: the analysis, table 2 and figure 1."""

import warnings

import matplotlib.pyplot as plt
import numpy as np

import epigen

print(__doc__)
model, seasonal = epigen.load("sirc"), epigen.load("sirc_seasonal")
endemic, scheme = model.steady_states()[-1], model.scheme("DSS1")
print(f"R0 = {model.R0()} = {model.R0({}):.7f}\n{endemic}")
print("The endemic state is stable wherever it exists?", model.equilibria()[-1].stability().always)
print(f"DSS1 has order {scheme.order()}. Positive? {scheme.positive()}")

print("Table 2: does a run converge?")
for name in ("DSS1", "rk4"):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", epigen.EpigenWarning)
        steps = (0.005, 0.03, 0.0375, 0.0378, 1, 10, 1000)
        ends = {dt: model.sweep([0, 200_000 * dt], scheme=name, dt=dt)["I"][-1] for dt in steps}
    print(f"    {name}:", {dt: bool(abs(end / endemic["I"] - 1) < 1e-5) for dt, end in ends.items()})

print("Figure 1: the period in years")
_, axes = plt.subplots(3, figsize=(9, 8), layout="constrained")
for ax, epsilon, printed in zip(axes, (0.005, 0.07, 0.3), (1, 2, "none")):
    run = seasonal.simulate([0, *np.arange(500_000, 600_001, 5) / 1000], {"epsilon": epsilon}, scheme="DSS1", dt=0.001)
    yearly = run["I"][1::200]
    period = next((k for k in range(1, 33) if np.allclose(yearly[k:], yearly[:-k], 1e-4, 0)), "none")
    accurate = seasonal.attractor({"epsilon": epsilon}).period
    print(f"    epsilon = {epsilon}: printed {printed}, by DSS1 {period}, by an accurate run {accurate:g}")
    ax.plot(run.t[-4000:], run["I"][-4000:])
    ax.set(title=f"DSS1, epsilon = {epsilon}", xlabel="years", ylabel="I")
plt.savefig("chinviriyasit_1.png")
