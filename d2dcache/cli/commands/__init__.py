"""One module per command. Each calls its job, and shows the result in the terminal.

A module holds a function of its own name, whose docstring and parameters become the command's
`--help`. cli/app.py lists the modules, and imports one only when it is needed. verify.py is a short
one to start from.
"""
