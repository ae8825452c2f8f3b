"""Stiff models of 5,000 states against scipy's BDF, which gets vectorised rates and their sparse Jacobian.

Where all regions are in contact, that Jacobian has only the contacts within each: BDF converges with it, and would take
minutes to factor the whole.

The error is the largest of any element, as a share of its state's largest value, against BDF at a tight tolerance.
"""

import numpy as np
from scipy import sparse
from scipy.integrate import solve_ivp

import epigen
from benchmarks.timing import best, duration, report

TIMES, ERROR, ONSET = np.linspace(0, 100, 11), 1e-6, 1e4
SEIR = """
S[{0}] -> E[{0}] : S[{0}]*{1}; E[{0}] -> I[{0}] : {2}*E[{0}]; I[{0}] -> R[{0}] : I[{0}]/5
S[{0}](0) = 1; E[{0}](0) = 0; I[{0}](0) = seeds[{0}]; R[{0}](0) = 0
"""


def line(n):
    """Return the exchange between neighbours, as a matrix and as text."""
    hops = sparse.diags([np.ones(n - 1)] * 2, [-1, 1])
    return hops - sparse.diags(
        np.ravel(hops.sum(0))
    ), f"(({{0}} - {{2}} if {{3}} < {n} else 0) + ({{1}} - {{2}} if {{3}} > 1 else 0))"


def chain():
    moves, text = line(1250)
    model = "index i in 1..1250" + SEIR.format("i", "I[i]/2", ONSET) + "I[i]' = 1000*"
    return model + text.format("I[i + 1]", "I[i - 1]", "I[i]", "i"), {}, sparse.identity(1250) / 2, 1000 * moves


def lattice():
    (moves, text), same = line(35), sparse.identity(35)
    model = "index i, j in 1..35" + SEIR.format("i, j", "I[i, j]/2", ONSET) + "I[i, j]' = 10*"
    model += text.format("I[i + 1, j]", "I[i - 1, j]", "I[i, j]", "i") + " + 10*"
    model += text.format("I[i, j + 1]", "I[i, j - 1]", "I[i, j]", "j")
    return model, {}, sparse.identity(35**2) / 2, 10 * (sparse.kron(moves, same) + sparse.kron(same, moves))


def ages_and_regions(travel):
    contacts = 0.15 / (1 + np.subtract.outer(*[np.arange(16)] * 2) ** 2)
    regions = 1 / (1 + np.subtract.outer(*[np.arange(78)] * 2) ** 4) / 2 if travel else np.eye(78)
    force = "sum(C[i, j]*M[r, s]*I[j, s], j, s)" if travel else "sum(C[i, j]*I[j, r], j)"
    model = "index i, j in 1..16; index r, s in 1..78" + SEIR.format("i, r", force, ONSET)
    values = {"C": contacts} | ({"M": regions} if travel else {})
    within, moves = sparse.kron(contacts, sparse.diags(np.diag(regions))), sparse.csr_matrix((16 * 78,) * 2)
    return (
        model,
        values,
        within,
        moves,
        (lambda I: (contacts @ I.reshape(16, 78) @ regions.T).ravel()) if travel else None,
    )


def with_scipy(mixing, moves, force, seeds):
    n, same = len(seeds), sparse.identity(len(seeds))
    mixing, moves = mixing.tocsr(), moves.tocsr()
    force = force or mixing.dot

    def rates(_, y):
        S, E, I, _ = y.reshape(4, n)
        new = S * force(I)
        return np.concatenate([-new, new - ONSET * E, ONSET * E - I / 5 + moves @ I, I / 5])

    def jacobian(_, y):
        by_s, by_i = sparse.diags(force(y[2 * n : 3 * n])), sparse.diags(y[:n]) @ mixing
        rows = [
            [-by_s, None, -by_i, None],
            [by_s, -ONSET * same, by_i, None],
            [None, ONSET * same, moves - same / 5, None],
            [None, None, same / 5, 0 * same],
        ]
        return sparse.bmat(rows, "csc")

    start = np.concatenate([np.ones(n), np.zeros(n), seeds, np.zeros(n)])
    return lambda rtol: solve_ivp(
        rates, TIMES[[0, -1]], start, "BDF", TIMES, jac=jacobian, rtol=rtol, atol=rtol / 1000
    ).y.reshape(4, n, -1)


def compare(name, text, values, mixing, moves, force=None):
    model, seeds = epigen.Model(text), 0.01 * np.exp(-np.arange(mixing.shape[0]) / 50)
    solver, peer = model.compile(), with_scipy(mixing, moves, force, seeds)
    values = values | {"seeds": seeds.reshape(solver.signature.shape("S"))}

    def ours(rtol):
        run = solver.simulate(TIMES, values, rtol=rtol, atol=rtol / 1000)
        return np.array([run[x].reshape(len(TIMES), -1).T for x in "SEIR"])

    exact = peer(1e-10)
    scale = np.abs(exact).max((1, 2), keepdims=True)
    theirs, own = (
        next(rtol for rtol in 10 ** -np.arange(start, 10, 0.5) if np.max(np.abs(run(rtol) - exact) / scale) < ERROR)
        for run, start in ((peer, 6), (ours, 4))
    )
    times = best(lambda: peer(theirs), lambda: ours(own))
    report(f"{name}: BDF / epigen", times[0] / times[1], " / ".join(map(duration, times)), 1)


def main():
    # BDF subtracts rows of its table that it has not filled yet.
    np.seterr(invalid="ignore")
    compare("A chain of 1,250 patches", *chain())
    compare("A lattice of 35 x 35", *lattice())
    compare("16 ages in 78 regions", *ages_and_regions(travel=False))
    compare("The same, with contacts between all regions", *ages_and_regions(travel=True))
