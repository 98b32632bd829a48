"""A model of which of several candidate files a user picks, and its maximum-likelihood fit.

A candidate's score is the log of a prior chance, plus a linear function of its features that
depends on its kind, plus one small hidden layer. Chances are the softmax of a user's scores.
`fit_choice` trains three such networks, and the `Choice` that it returns averages their scores.

Shapes name R candidates, F features and H hidden units.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, fields, replace

import numpy as np

from ...planner.arrays import Flags, Floats
from ..log import Indices
from . import portable
from .views import positions_in_groups, starts_of_groups

KINDS = 3
"""A candidate is a file that is new to the user, one that it has seen, or all unmodelled files."""

_HIDDEN_UNITS = 16
_FOLDS = 3
_FEWEST_STEPS, _MOST_STEPS = 100, 300
_CHECKS = 10
_CASES_PER_STEP = 32
_CASES_PER_CHECK = 400
_LEARNING_RATE = 0.02
_DECAY = 0.05
_ROWS_IN_CACHE = 1_000

# Bounds and grids that keep every matrix product here exact: see `portable.on_grid`.
_FEATURE_LIMIT, _FEATURE_BITS = 8, 8
_WEIGHT_LIMIT, _WEIGHT_BITS = 16, 10
_ERROR_BITS = 24


@dataclass(frozen=True, eq=False)
class Candidates:
    """The R files among which some users choose, with each user's in consecutive rows."""

    sizes: Indices
    """How many candidates each user has, which is at least one."""
    features: Floats
    """(R, F) what is known about each pair of a user and a file."""
    kind: Indices
    """(R,) each candidate's kind, a number below KINDS."""
    prior: Floats
    """(R,) the log of a first guess at the chance."""


@dataclass(frozen=True, eq=False)
class Cases(Candidates):
    """Candidates, and how each user's later requests were shared among them."""

    users: Indices
    """The user of each case. A user may have several cases."""
    chosen: Floats
    """(R,) each candidate's share of the requests. A case sums to its weight, at most 1."""

    @classmethod
    def joined(cls, parts: Sequence["Cases"]) -> "Cases":
        arrays = ([getattr(part, each.name) for part in parts] for each in fields(cls))
        return cls(*map(np.concatenate, arrays))

    def __len__(self) -> int:
        return len(self.users)

    def take(self, cases: Indices) -> "Cases":
        sizes = self.sizes[cases]
        rows = np.repeat(starts_of_groups(self.sizes)[cases], sizes) + positions_in_groups(sizes)
        candidates = self.features.take(rows, axis=0), self.kind[rows], self.prior[rows]
        return Cases(sizes, *candidates, self.users[cases], self.chosen[rows])


@dataclass(frozen=True, eq=False)
class _Network:
    """One set of weights, which turns features into an addition to the prior score."""

    inner: Floats
    """(F, KINDS + H) the weights of a linear function for each kind, then of the hidden units."""
    outer: Floats
    """(KINDS + H,) each unit's weight in the score, which stays 1 for the linear functions."""

    def run(self, features: Floats, kind: Indices) -> tuple[Floats, Flags]:
        """What the features add to each of R scores, and which (KINDS + H, R) units were on."""
        units = self.inner.T @ features.T
        gates = units > 0
        gates[:KINDS] = kind == np.arange(KINDS)[:, None]
        units *= gates
        return self.outer @ units, gates

    def loss(self, cases: Cases) -> float:
        """The negative log-likelihood of the choices that were made."""
        chances = _chances(cases, self.run(cases.features, cases.kind)[0])
        return -float((cases.chosen * portable.log(chances + 1e-300)).sum())

    def gradient(self, cases: Cases) -> Floats:
        """The loss's gradient: the rows for `inner`, and then one row for `outer`."""
        scores, gates = self.run(cases.features, cases.kind)
        expected = _chances(cases, scores) * _spread(np.add, cases.chosen, cases.sizes)
        errors = portable.on_grid(expected - cases.chosen, _ERROR_BITS)
        pull = cases.features.T @ (gates * errors).T
        outer = (pull * self.inner).sum(axis=0)
        outer[:KINDS] = 0
        return np.vstack([pull * self.outer, outer])


@dataclass(frozen=True, eq=False)
class Choice:
    """The fitted model, which averages the scores of its networks. With none, the prior stands."""

    centre: Floats
    scale: Floats
    networks: tuple[_Network, ...]

    def chances(self, candidates: Candidates) -> Floats:
        """Return the (R,) chances that each candidate is picked. Each user's sum to 1."""
        scores = np.zeros(len(candidates.prior))
        for rows, features in _scaled_blocks(candidates, self.centre, self.scale):
            for network in self.networks:
                scores[rows] += network.run(features, candidates.kind[rows])[0] / len(self.networks)
        return _chances(candidates, scores)


def fit_choice(cases: Cases, random: np.random.Generator) -> Choice:
    """Fit three networks, each on two thirds of the users.

    Each keeps the weights with which it best predicted the third that it has not seen.
    """
    centre, scale = cases.features.mean(axis=0), np.maximum(cases.features.std(axis=0), 0.25)
    scaled = np.empty((len(cases.prior), len(centre) + 1))
    for rows, features in _scaled_blocks(cases, centre, scale):
        scaled[rows] = features
    cases = replace(cases, features=scaled)
    distinct, user = np.unique(cases.users, return_inverse=True)
    fold = random.permutation(len(distinct))[user] % _FOLDS
    networks = [
        _trained(cases, np.flatnonzero(fold != unseen), np.flatnonzero(fold == unseen), random)
        for unseen in range(_FOLDS)
        if len(distinct) >= _FOLDS
    ]
    return Choice(centre, scale, tuple(networks))


def _trained(cases: Cases, seen: Indices, unseen: Indices, random: np.random.Generator) -> _Network:
    """Train a network on the `seen` cases, and return its best state on the `unseen` ones.

    The method is Adam with weight decay and a falling rate, from a network that adds nothing to the
    prior.
    """
    check = cases.take(random.permutation(unseen)[:_CASES_PER_CHECK])
    features = cases.features.shape[1]
    weights = np.zeros((features + 1, KINDS + _HIDDEN_UNITS))
    weights[:-1, KINDS:] = (random.random((features, _HIDDEN_UNITS)) - 0.5) * 3 / np.sqrt(features)
    weights[-1, :KINDS] = 1
    best = network = _network(weights)
    best_loss = best.loss(check)
    momentum, variance, bias_correction = np.zeros_like(weights), np.zeros_like(weights), 0.0
    # A small log is given less room to move away from the prior.
    steps = min(max(len(seen) // 3, _FEWEST_STEPS), _MOST_STEPS)
    for step in range(1, steps + 1):
        gradient = network.gradient(cases.take(random.permutation(seen)[:_CASES_PER_STEP]))
        momentum += 0.1 * (gradient - momentum)
        variance += 0.01 * (gradient * gradient - variance)
        bias_correction += 0.01 * (1 - bias_correction)
        rate = _LEARNING_RATE * np.sqrt(steps / _MOST_STEPS) * (1 - step / steps)
        weights -= rate * momentum / (np.sqrt(variance / bias_correction) + 1e-3)
        weights[:, KINDS:] *= 1 - rate * _DECAY
        network = _network(weights)
        if step % (steps // _CHECKS) == 0 and (loss := network.loss(check)) < best_loss:
            best, best_loss = network, loss
    return best


def _network(weights: Floats) -> _Network:
    """Make a network of these weights, clipped and rounded so that its products are exact."""
    rounded = portable.on_grid(np.clip(weights, -_WEIGHT_LIMIT, _WEIGHT_LIMIT), _WEIGHT_BITS)
    return _Network(rounded[:-1], rounded[-1])


def _scaled_blocks(
    candidates: Candidates, centre: Floats, scale: Floats
) -> Iterator[tuple[slice, Floats]]:
    """Yield rows that fit into the processor's cache, and their features as a network takes them.

    Those are standardised and rounded, and have a last column that is always 1.
    """
    for start in range(0, len(candidates.prior), _ROWS_IN_CACHE):
        rows = slice(start, start + _ROWS_IN_CACHE)
        features = np.ones((len(candidates.prior[rows]), len(centre) + 1), order="F")
        standard = np.subtract(candidates.features[rows], centre, out=features[:, :-1])
        standard /= scale
        np.clip(standard, -_FEATURE_LIMIT, _FEATURE_LIMIT, out=standard)
        portable.on_grid(standard, _FEATURE_BITS, out=standard)
        yield rows, features


def _chances(candidates: Candidates, scores: Floats) -> Floats:
    """The softmax of each user's scores, with the prior added to them."""
    scores = scores + candidates.prior
    odds = portable.exp(scores - _spread(np.maximum, scores, candidates.sizes))
    return odds / _spread(np.add, odds, candidates.sizes)


def _spread(reduce: np.ufunc, values: Floats, sizes: Indices) -> Floats:
    """Each user's sum or maximum, repeated once for each of its candidates."""
    return np.repeat(reduce.reduceat(values, starts_of_groups(sizes)), sizes)
