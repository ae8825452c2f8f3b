"""Global stability: Lyapunov functions, LaSalle's invariance principle, and second stable states as witnesses."""
