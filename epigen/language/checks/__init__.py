"""What a system with delays, space or age must satisfy, and warnings about one that is well formed."""
