"""Piyawong (2001), on whooping cough: the schemes of chapter 3, figures 3.2, 3.5 and 3.8, and tables 5.1 and 5.2."""

import matplotlib.pyplot as plt
import numpy as np

import epigen

print(__doc__)
model, seasonal = epigen.load("whooping_cough"), epigen.load("whooping_cough_seasonal")
print(f"R0 = {model.R0()} = {model.R0({}):.7f}")
for name, printed in (("M1", 0.0515), ("M2", np.inf), ("M3", 9.66), ("second_order", 0.394)):
    scheme = model.scheme(name)
    print(f"{name}: order {scheme.order()}; step limit printed {printed}, at the equilibrium {scheme.max_step({}):.7g}")
    print("    error of x:", scheme.truncation_error(derivatives=True)["x"])

_, axes = plt.subplots(3, sharex=True, layout="constrained")
for ax, dt in zip(axes, (0.01, 0.05, 0.0515)):
    model.simulate(dt * np.arange(round(200 / dt)), scheme="M1", dt=dt).plot("x", ax=ax).set_title(f"M1, dt = {dt}")
plt.savefig("piyawong_3_2.png")
model.bifurcation_diagram("dt", np.linspace(9, 16, 400), "x", scheme="M3")
plt.savefig("piyawong_3_5.png")

print("Figure 3.8. Doublings:", *seasonal.continuation("delta", 0.02, 0.27, doublings=1).bifurcations)
_, axes = plt.subplots(3, 2, figsize=(11, 8), layout="constrained")
shown, state = dict(zip((0.05, 0.08, 0.26, 0.292, 0.295, 0.298), axes.flat)), {}
for delta in sorted([*shown, 0.14, 0.2, 0.24, 0.28]):
    attractor = seasonal.attractor({"delta": delta, **state})
    state = attractor.state
    if delta in shown:
        print(f"    delta = {delta}: period {attractor.period:g}")
        run = seasonal.simulate(np.linspace(0, 20, 2001), {"delta": delta}, state)
        run.plot("y", ax=shown[delta]).set_title(f"delta = {delta}")
print(f"    Lyapunov exponent at 0.298: {seasonal.lyapunov_exponent({'delta': 0.298, **state}):.2f}")
plt.savefig("piyawong_3_8.png")

print("Tables 5.1 and 5.2: the infectious at t = 0.1, at z = 0, 0.1, ..., 1")
convection = epigen.load("whooping_cough_convection")
for name in ("convection_M1", "convection_M2"):
    runs = convection.sweep([0, 0.1], {"theta": [0.5, 1]}, scheme=name, dt=0.001, grid=40)
    for theta, row in zip((0.5, 1), runs["I"][:, -1, ::4]):
        print(f"    {name}({theta}):", *(f"{value:.0f}" for value in row))
epigen.load("whooping_cough_diffusion").simulate(np.linspace(0, 0.15, 31), scheme="A3", dt=0.001, grid=40).plot()
plt.savefig("piyawong_experiment_a.png")
