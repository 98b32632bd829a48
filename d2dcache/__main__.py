"""`python -m d2dcache` is the `d2dcache` command."""

from .cli import main

main()
