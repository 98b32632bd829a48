"""The folders of the source. Each imports only those before it."""

from pathlib import Path

ROOT = Path(__file__).parents[1]
ORDER = [
    *("common", "planner", "tables", "demand", "mobility", "inputs", "reports", "protocol"),
    *("agents", "coordinator", "runtime", "simulation", "studies", "cli"),
]
