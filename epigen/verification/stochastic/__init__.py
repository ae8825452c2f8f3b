"""What is proved of a step with draws: its weak order, and the signs and totals that every outcome keeps."""
