"""López-Cruz and Carrillo (2007), on reducing an age model to delay equations. The paper gives no values."""

import matplotlib.pyplot as plt
import numpy as np

import epigen

print(__doc__)
aged, delayed = epigen.load("si_age"), epigen.load("si_delay")
totals = aged.aggregate()
print(*str(totals).splitlines()[:2], sep="\n")
same = all((totals.equations[x] - rate).expand() == 0 for x, rate in delayed.equations.items())
print("These are the corrected (17), (19) and (24):", same)
print("R0 =", delayed.R0(), *delayed.steady_states(), sep="\n    ")

exact = delayed.simulate([0, 10])
print(f"At t = 10, A1 = {exact['A1'][-1]:.9f} and A2 = {exact['A2'][-1]:.9f}. The error of the age model's A2:")
for dt in (0.04, 0.02, 0.01):
    run = aged.simulate([0, 10], dt=dt, grid=round(30 / dt), keep="A2")
    print(f"    dt = {dt}: {abs(run['A2'][-1] - exact['A2'][-1]):.1e}")
delayed.simulate(np.linspace(0, 100, 401)).plot()
plt.savefig("lopez_cruz_carrillo.png")
