"""Rodas5P, a stiffly accurate Rosenbrock method of order 5 with dense output of order 4.

Steinebach, Construction of Rosenbrock-Wanner method Rodas5P and numerical benchmarks within the
Julia Differential Equations package, BIT 63 (2023). The coefficients are in the transformed form,
which needs no product with the Jacobian.
"""

import math

from epigen.errors import ModelError
from epigen.schemes.explicit.runge_kutta import weighted
from epigen.schemes.linearly_implicit.rosenbrock import stage_solver, stiff_norm, time_derivative
from epigen.step.builder import StepBuilder
from epigen.step.control import control_by_estimate, numbers
from epigen.step.dense_output import checked_dense_output
from epigen.step.statements import Control, Step, Vector
from epigen.system import DT, System, T

A = numbers("""
    ; 3; 2.849394379747939 0.45842242204463923; -6.954028509809101 2.489845061869568 -10.358996098473584;
    2.8029986275628964 0.5072464736228206 -0.3988312541770524 -0.04721187230404641;
    -7.502846399306121 2.561846144803919 -11.627539656261098 -0.18268767659942256 0.030198172008377946;
""")
C = numbers("""
    ; -14.155112264123755; -17.97296035885952 -2.859693295451294;
    147.12150275711716 -1.41221402718213 71.68940251302358;
    165.43517024871676 -0.4592823456491126 42.90938336958603 -5.961986721573306;
    24.854864614690072 -3.0009227002832186 47.4931110020768 5.5814197821558125 -0.6610691825249471;
    30.91273214028599 -3.1208243349937974 77.79954646070892 34.28646028294783 -19.097331116725623
    -28.087943162872662;
    37.80277123390563 -3.2571969029072276 112.26918849496327 66.9347231244047 -40.06618937091002
    -54.66780262877968 -9.48861652309627;
""")
NODES, D, *H = numbers("""
    0 0.6358126895828704 0.4095798393397535 0.9769306725060716 0.4288403609558664 1 1 1;
    0.21193756319429014 -0.42387512638858027 -0.3384627126235924 1.8046452872882734 2.325825639765069 0 0 0;
    25.948786856663858 -2.5579724845846235 10.433815404888879 -2.3679251022685204 0.524948541321073
    1.1241088310450404 0.4272876194431874 -0.17202221070155493;
    -9.91568850695171 -0.9689944594115154 3.0438037242978453 -24.495224566215796 20.176138334709044
    15.98066361424651 -6.789040303419874 -6.710236069923372;
    11.419903575922262 2.8879645146136994 72.92137995996029 80.12511834622643 -52.072871366152654
    -59.78993625266729 -0.15582684282751913 4.883087185713722;
""")
GAMMA = D[0]
#: Refined this often, an inexact solve errs by no more than a step of order 5 does.
SWEEPS = 4
#: The weights of the solution. Each of the last stages starts from the solution of the one before.
B = [*A[-1], 1, 1, 1]


def rodas(system: System) -> Step:
    if len(system.coordinates) > 1:
        raise ModelError('"rodas" needs an exact solve, which is too costly on a rectangle. Use "rosw" or "auto".')
    builder = StepBuilder(system)
    first = builder.rates("f1", T, builder.y)
    # The equations are those of the paper times dt, so that they hold at dt = 0 as well.
    solve, forcing = stage_solver(builder, GAMMA, SWEEPS), time_derivative(builder)
    k: list[Vector] = []
    stage = builder.y
    for i, (row, node, d) in enumerate(zip(C, NODES, D, strict=True), 1):
        stage = builder.combine(
            f"y{i}", builder.y.each + weighted(A[i - 1], k) if A[i - 1 :] else stage.each + k[-1].each
        )
        slope = builder.rates(f"f{i}", T + node * DT, stage) if k else first
        k.append(solve(f"k{i}", builder.combine(f"right{i}", DT * slope.each + weighted(row, k) + d * forcing)))
    builder.combine(builder.y_next, stage.each + k[-1].each)
    last = builder.rates("f_next", T + DT, builder.y_next)
    norm = stiff_norm(builder, solve, GAMMA)
    dense, inside = checked_dense_output(builder, solve, weighted(B, k), [weighted(row, k) for row in H], norm)
    control_by_estimate(builder, norm.squared("norm", k[-1]) + inside, 5)
    return builder.finish(control=Control(dense, (), (first, last), stability=math.inf), rounding=1e-15)
