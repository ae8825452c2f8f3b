"""The kernels of `generated/`, compiled by `setup.py`. The cache finds them by the digest of their source."""
