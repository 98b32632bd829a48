"""What a run simulates: a scenario, its inputs, and what its users do."""
