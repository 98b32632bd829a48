"""What a run simulates: a scenario, its inputs, and what its users do.

Start with scenario.py, which declares the settings. inputs.py reads or generates all that they
name, with arrays.py for preferences that a caller passes in. The result is a `LoadedScenario`
(loaded.py), from which the driver makes its requests for epochs. Every host gets a copy too, and
works out from it what its own users do (users.py).
"""
