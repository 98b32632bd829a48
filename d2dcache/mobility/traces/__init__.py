"""Read contact traces in the forms that people have them. docs/movement.md lists the forms.

Start with `read_trace` in reader.py. It hands a simulator's commands to simulators.py, and reads
anything else as a table. There columns.py decides which column has which of the roles in roles.py,
and sample.py says whether the first rows speak against that. rows.py then reads all rows, and
positions.py finds the contacts among positions or stays at places. If a guess at the columns is
refused, advice.py finds what to tell the user.
"""
