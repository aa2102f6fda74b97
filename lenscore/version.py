"""The one place where the version is stated."""

__version__ = "0.2.0"
