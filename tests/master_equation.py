"""Distributions of small Markov chains from their master equation, and a test of samples against them."""

from collections import Counter
from itertools import pairwise

import numpy as np
from scipy.integrate import solve_ivp
from scipy.stats import chi2

#: A seeded test passes above the first of these p-values, and a wrong rate must bring it below the second.
PASSES, FAILS = 1e-3, 1e-6


def distribution(start, flows, times, after=None, most=np.inf):
    """Return the probability of each state at the last time. The rates are smooth between the `times`.

    A flow is a change and a rate `f(t, *state)`, and `start` a state or a distribution. `after` maps each state that a
    firing reaches. No count passes `most`.
    """
    start = start if isinstance(start, dict) else {start: 1.0}
    states, index, links = list(start), {state: k for k, state in enumerate(start)}, []
    for state in states:
        for number, (change, _) in enumerate(flows):
            reached = tuple(np.add(state, change).tolist())
            reached = after(*reached) if after and min(reached) >= 0 else reached
            if 0 <= min(reached) <= max(reached) <= most:
                if reached not in index:
                    index[reached] = len(states)
                    states.append(reached)
                links.append((number, index[state], index[reached]))
    numbers, sources, targets = np.transpose(links)
    counts = np.transpose(states).astype(float)

    def derivative(t, p):
        rates = np.array([np.broadcast_to(rate(t, *counts), len(p)) for _, rate in flows])
        flux = rates[numbers, sources] * p[sources]
        return np.bincount(targets, flux, len(p)) - np.bincount(sources, flux, len(p))

    p = np.array([start.get(state, 0.0) for state in states])
    for a, b in pairwise(times):
        p = solve_ivp(derivative, (a + 1e-12, b - 1e-12), p, rtol=1e-8, atol=1e-12).y[:, -1]
    return dict(zip(states, p))


def p_value(samples, probabilities):
    """Return that of Pearson's test. Outcomes that are expected fewer than 10 times are pooled."""
    samples = np.asarray(samples)
    seen = Counter(map(tuple, samples.reshape(len(samples), -1).tolist()))
    expected = {tuple(np.ravel(key).tolist()): len(samples) * p for key, p in probabilities.items()}
    assert all(expected.get(key, 0) > 0 for key in seen), "An impossible outcome was drawn."
    pairs = [(seen[key], count) for key, count in expected.items() if count >= 10]
    pairs.append((len(samples) - sum(n for n, _ in pairs), max(len(samples) - sum(e for _, e in pairs), 1)))
    return chi2.sf(sum((n - e) ** 2 / e for n, e in pairs), len(pairs) - 1)


def marginal(probabilities, of):
    found = Counter()
    for state, p in probabilities.items():
        found[of(*state)] += p
    return found


def sir_final_sizes(people, infected, beta, gamma):
    """Return the probability of each final number of susceptibles, from the chain of the jumps alone."""
    p, final = {(people - infected, infected): 1.0}, Counter()
    while p:
        later = Counter()
        for (s, i), mass in p.items():
            if i == 0:
                final[s] += mass
                continue
            share = beta * s / people / (beta * s / people + gamma)
            later[s, i - 1] += mass * (1 - share)
            later.update({(s - 1, i + 1): mass * share} if s else {})
        p = later
    return final


def final_states(result, *names):
    """Return a row for each run, with the elements of some outputs at the last time."""
    return np.hstack([result[name][:, -1].reshape(result.runs, -1) for name in names])
