"""De la Pava-Salgado (1999), on a positive scheme along characteristics. The report has no figures to compare."""

import matplotlib.pyplot as plt
import numpy as np

import epigen

print(__doc__)
model, plain = epigen.load("two_strain_age"), epigen.load("two_strain")
scheme = model.scheme("nsfd")
print(f"The scheme has order {scheme.order()}. Positive? {scheme.positive()}")

print("With constant rates, the largest error of the totals after 20 days")
values = {"mu": 0.05}
exact = plain.simulate([0, 20], values)
for dt in (0.04, 0.02, 0.01):
    run = model.simulate([0, 20], values, scheme="nsfd", dt=dt, grid=round(5 / dt))
    totals = {x: dt * (run[x][-1, 1:] + run[x][-1, :-1]).sum() / 2 for x in plain.states}
    print(f"    dt = {dt}: {max(abs(total / exact[x][-1] - 1) for x, total in totals.items()):.2e}")

for sigma in (0.1, 0.5, 0.9):
    point = model.steady_states({"sigma1": sigma, "sigma2": sigma, "beta2": 0.8})[-1]
    print(f"sigma = {sigma}: both strains' steady state is {'stable' if point.stable else 'unstable'}")
model.simulate(np.arange(0, 36_001, 30), scheme="nsfd", dt=3, keep=["lambda1", "lambda2"]).plot("lambda1", "lambda2")
plt.savefig("de_la_pava_salgado.png")
