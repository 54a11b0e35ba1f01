"""The version of parks."""

__version__ = "0.1.0"
