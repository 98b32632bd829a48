"""A study that takes milliseconds."""

from d2dcache.studies import Study, sweep

SMALL = {"files": 40, "cache_size": 3, "users": 4, "pool": 200, "realisations": 8}


def small_study(**keys):
    """A key set to None is left out, and so is the usual value of one that is swept."""
    keys = SMALL | dict.fromkeys(keys.get("sweep", ())) | keys
    return Study.load(**{key: value for key, value in keys.items() if value is not None})


def run_small(policies=None, **keys):
    return sweep(small_study(**keys), policies=policies, backend="local")
