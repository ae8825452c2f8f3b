"""What the printed proofs about a step share: the step itself, the judge's evidence, and readable names."""
