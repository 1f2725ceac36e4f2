"""The versions of the package and of its saved files."""

__version__ = "0.3.0"
FORMAT_VERSION = 3
