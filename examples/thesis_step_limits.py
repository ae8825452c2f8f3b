"""Piyawong (2001): Table 4.1, the step limits of chapter 6, and what is said of experiments A and B, rerun."""

import numpy as np

import epigen

TABLE_4_1 = {
    ("A1", 0): (0.0334, 0.0245, 0.0065), ("A1", 0.5): (0.0334, 0.0326, 0.0339), ("A1", 1): (0.0280, 0.0317, 0.0445),
    ("A2", 0): (0.3245, 0.0319, 0.0076), ("A2", 0.5): (np.inf, 7.5, 2.8), ("A2", 1): (np.inf, np.inf, np.inf),
    ("A3", 0.5): (0.0358, 0.0387, 0.0420),
}  # fmt: skip
#: By diffusion and convection: the limit, and whether it is for positivity or only for overflow.
CHAPTER_6 = {
    (0.01, 0.5): (0.0436, True), (0.1, 1): (0.0488, True), (0.05, 0.05): (0.0432, True), (0.1, 0.1): (0.0461, True),
    (1, 0.01): (0.0717, False), (1, 0.5): (0.0719, False),
}  # fmt: skip
YEARS = 200

diffusion = epigen.load("whooping_cough_diffusion")
print("Table 4.1: the largest step with no negative value. Printed / computed / von Neumann, for three alphas")
for (name, theta), printed in TABLE_4_1.items():
    scheme, cells = diffusion.scheme(name), []
    for alpha, limit in zip((0.001, 0.01, 0.04), printed):
        values = {"alpha": alpha, "theta": theta}
        found = scheme.largest_step(values, until=10 if limit < 0.1 else YEARS, positive=True, grid=40)
        cells.append(f"{limit:6.4g} / {found:7.4g} / {scheme.max_step(values, grid=40):7.4g}")
    print(f"{name}({theta:3})", *cells, sep="   ")

print("\nChapter 6: printed, then computed for positivity and for overflow")
scheme = epigen.load("whooping_cough_diffusion_convection").scheme("diffusion_convection")
for (alpha, rho), (limit, positive) in CHAPTER_6.items():
    found = [scheme.largest_step({"alpha": alpha, "rho": rho}, until=10, positive=p, grid=40) for p in (True, False)]
    print(
        f"alpha = {alpha:4}, rho = {rho:4}: {limit} ({'positivity' if positive else 'overflow'}), "
        f"{found[0]:.4g}, {found[1]:.4g}"
    )

print("\nExperiment A at t = 0.15: are there fewer susceptible than infectious in the middle?")
alphas = [0.005, 0.01, 0.03, 0.04, 0.06, 0.09]
runs = diffusion.sweep([0, 0.15], {"alpha": alphas}, scheme="A3", dt=0.001, grid=40)
print(dict(zip(alphas, (runs["S"][:, -1, 20] < runs["I"][:, -1, 20]).tolist())))

print("Experiment B at t = 0.1: the same, and the spread of the infectious")
S, I = np.full(21, 1690480.0), np.zeros(21)
S[8:13], I[9:12] = (1590480, 1590480, 1390480, 1590480, 1590480), (23000, 108000, 23000)
alphas = [0.01, 0.04, 0.06, 0.08, 0.10]
runs = diffusion.sweep([0, 0.1], {"alpha": alphas}, {"S": S, "I": I}, scheme="A3", dt=0.001, grid=20)
for alpha, susceptible, infectious in zip(alphas, runs["S"][:, -1], runs["I"][:, -1]):
    spread = np.sqrt(np.average((runs.grid["z"] - 0.5) ** 2, weights=infectious))
    print(f"alpha = {alpha:4}: {susceptible[10] < infectious[10]}, standard deviation {spread:.3f}")
