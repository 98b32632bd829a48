"""The one runtime: hosts of agents, base stations and a journal, on any backend."""
