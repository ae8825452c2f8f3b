"""Signs and inequalities, proved with certificates that can be checked."""
