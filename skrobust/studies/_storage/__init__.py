"""Saved studies."""

from ._save import load, save

__all__ = ["load", "save"]
