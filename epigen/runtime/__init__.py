"""Running a compiled kernel. This needs numpy alone, and exported packages carry a copy of it."""
