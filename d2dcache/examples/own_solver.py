"""A solver of your own, caught on unlike devices and then mended.

Run it with: python own_solver.py. Only a processor with AVX2 has the sort that is caught.
"""

import numpy as np


def favourites(problem):
    """Each user's most wanted files. Ties fall as this processor's quickest sort leaves them."""
    return np.argsort(-problem.preferences, axis=1)[:, : problem.rules.cache_size]


def favourites_mended(problem):
    """A stable sort breaks ties by the order of the files, on every machine."""
    return np.argsort(-problem.preferences, axis=1, kind="stable")[:, : problem.rules.cache_size]


if __name__ == "__main__":
    import d2dcache

    stars = np.random.default_rng(0).integers(1, 6, size=(3, 200))  # Ratings are full of ties.
    for solver in (favourites, favourites_mended):
        result = d2dcache.run(preferences=stars, solver=solver, epochs=1, mixed_devices=True)
        print(f"{solver.__name__}: votes differed in {result.disagreements} of 1 epochs")
        for each in result.disagreement_details:
            print("  sides:", " against ".join("+".join(side.kinds) for side in each.sides))
