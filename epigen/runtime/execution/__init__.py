"""Running a kernel, on threads or on an executor."""
