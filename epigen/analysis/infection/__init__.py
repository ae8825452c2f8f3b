"""What the flows of a model say about infection: which states carry it, and which flows are new infections."""
