"""The version of epigen."""

VERSION = "0.1.0"
