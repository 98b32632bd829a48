"""Requests on real agents: the caches' processes, and the radio that leads them."""
