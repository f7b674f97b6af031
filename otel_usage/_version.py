"""The version, which any part may import."""

__version__ = "0.2.0"
