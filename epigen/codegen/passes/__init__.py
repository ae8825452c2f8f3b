"""Passes that prepare statements for lowering. Each leaves alone the statements that hold nothing of its own."""
