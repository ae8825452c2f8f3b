"""The compiled log-likelihood and its gradient."""
