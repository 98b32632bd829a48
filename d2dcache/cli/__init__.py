"""The `d2dcache` command: its flags, and what it prints.

Start at app.py, which finds the command and turns errors into exit codes. Each module in commands/
calls one job and shows its result through terminal.py. flags.py makes a command's flags from the
options that its job declares. watcher.py guards a command that runs a user's own code, and
made_up.py generates the example tables.
"""

from .app import main

__all__ = ["main"]
