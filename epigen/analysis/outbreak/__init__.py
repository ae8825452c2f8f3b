"""What follows from the threshold for one outbreak: its growth rate, Rt, herd immunity and its final size."""
