"""The `d2dcache` command: options, terminal output and the HTML report."""

from .app import main

__all__ = ["main"]
