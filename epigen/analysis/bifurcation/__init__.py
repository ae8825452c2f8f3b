"""The direction of the bifurcation at R0 = 1, by the centre manifold (Castillo-Chavez and Song 2004, theorem 4.1).

Where R0 is 1 the Jacobian at the disease-free equilibrium has the eigenvalue 0, with a right and a left null vector
`w` and `v` that are positive on the infected states. If that eigenvalue is simple, the flow on the centre manifold is
`u' = a*u^2/2 + b*(p - p_c)*u`, up to a positive factor and higher terms, where

    a = sum of v_k w_i w_j d2f_k/dx_i dx_j,        b = sum of v_k w_i d/dp (df_k/dx_i).

So the endemic states near the threshold lie where R0 < 1 (backward) if `a > 0`, and where R0 > 1 (forward) if `a < 0`.
The derivative in `b` follows the disease-free state, which the parameter `p` may move. A map has the same
coefficients, with `f` its change over a step.

`result.threshold_bifurcation` is the entry. `parameter` chooses `p`, and `expansion` has the derivatives. With values,
`curve` solves R0 = 1 and `numbers` does the rest. Without, `formulas` names the `disease_free` state and the
`null_vectors`, notes the `hypotheses`, and has `direction` decide the sign of `a`. Both give a `Derivation`, which
`proof` puts into words.
"""
