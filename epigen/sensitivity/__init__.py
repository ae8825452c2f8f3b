"""Global sensitivity analysis, and the charts of what R0 and the endemic state owe to each parameter."""
