"""R0, its elasticities and steady states, each computed in the arithmetic that suits the model."""
