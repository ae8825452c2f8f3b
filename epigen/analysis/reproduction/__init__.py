"""The basic reproduction number, by the next-generation operator (Diekmann, Heesterbeek and Metz 1990).

With finitely many states that is the next-generation matrix (van den Driessche and Watmough 2002).

The rule reads the model's flows, and never how its equations are spelled. The *infected states* are those of the
minimal siphons (sets that stay empty once empty) that recruit from outside, and of any further strain or host that
these feed. A *new infection* is a whole flow into them that uses up susceptibles: an uninfected state loses by the same
encounter or the same births, or the flow falls as its target fills, as it does where the susceptible class was
eliminated, or it makes hosts out of a reservoir. Every other flow is a *transition*: progression, death, shedding, and
growth that nobody pays for. If infection can then go round without any new infection, as when only the infected
equations are given, the gains into as few states as cut each such cycle count instead. `F` and `V` are the derivatives
of the two parts, on the branch that holds for small positive infection, at the *disease-free state*: the equilibrium
that attracts without infection or, if there is none or an outbreak can only happen before it, the initial state with
the seeds counted back among the susceptible. R0 is the spectral radius of `F V^-1`. It is returned only if `F` is not
negative, `V` is a non-singular M-matrix, and `R0 - 1` has the sign of the growth rate of the model's own linearisation.

The folder `infection` reads the flows. `threshold` applies the rule to an `Evaluation`: `exact` for formulas and small
models, `arrays` for many groups, and `age.next_generation` over age. `checks` holds the matrices to those conditions.
"""
