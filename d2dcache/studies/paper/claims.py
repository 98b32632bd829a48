"""The paper's claims, each as a test on the results of its seven figures.

The tolerances were fixed before any of these figures was computed. Do not move one to make a
claim hold.
"""

import math
from collections.abc import Callable, Iterable, Mapping
from typing import NamedTuple

import numpy as np
from msgspec import Struct

from ...common.intervals import Interval
from ...planner import Channel
from ..sweeps.results import Results
from ..sweeps.study import describe

THROUGHPUT = "throughput_bps"
EFFICIENCY = "energy_efficiency_bits_per_j"
HIT_RATE = "hit_rate"
CLAIM_HEADERS = "Claim", "Paper", "Ours", "Verdict", "Test"

_OWN_METRIC = {"throughput": THROUGHPUT, "energy-efficiency": EFFICIENCY, "hit-rate": HIT_RATE}
"""The measure that each design plans for."""
_MODEL_ERROR = 0.01
"""How far the formulas may be from the simulation, beyond its noise."""
_TIE = 0.005
"""A design that is behind by no more than this share still counts as best."""
_CLOSE = 0.05
"""A design within this share of another counts as close to it."""
_MOSTLY = 0.75
"""The share of points at which a design must lead to be "generally better"."""


class Claim(Struct, frozen=True):
    """One claim of the paper: what the paper says, what was measured here, and whether it holds."""

    claim: str
    paper: str
    measured: str
    holds: bool
    test: str
    """The rule that decides whether the claim holds."""
    calibration: bool = False
    """Whether the generator was chosen to meet this claim, which then confirms nothing."""

    @property
    def verdict(self) -> str:
        return ("holds" if self.holds else "FAILS") + (" (calibration)" if self.calibration else "")

    @property
    def cells(self) -> tuple[str, ...]:
        return self.claim, self.paper, self.measured, self.verdict, self.test


class _Unmeasured(Exception):
    """A design that the claim needs has failed, or has no value."""


class _Ratio(NamedTuple):
    """A ratio of two estimates, and the words for where it was measured."""

    interval: Interval
    place: str


Figures = Mapping[int, Results]
Finding = tuple[str, bool]
"""What was measured, in words, and whether the claim holds."""


def check_claims(figures: Figures) -> list[Claim]:
    """Test every claim. One whose results are missing does not hold."""
    is_generated = figures[2].study.log is None
    claims = []
    for rule in _RULES:
        try:
            measured, holds = rule.check(figures)
        except _Unmeasured as missing:
            measured, holds = f"not measured: no result for {missing}", False
        calibration = rule.calibration and is_generated
        claims.append(Claim(rule.claim, rule.paper, measured, holds, rule.test, calibration))
    return claims


def _checked(interval: Interval, place: str) -> _Ratio:
    if not math.isfinite(interval.value):
        raise _Unmeasured(place)
    return _Ratio(interval, place)


def _designs_compared(results: Results, measure: str, design: str, other: str) -> list[_Ratio]:
    """The ratio of one design to another, at each point."""
    return [
        _checked(
            results.estimate(measure, design, **at).over(results.estimate(measure, other, **at)),
            f"{design} over {other} at {describe(at)}",
        )
        for at in results.study.grid
    ]


def _evaluations_compared(results: Results, measure: str, one: str, other: str) -> list[_Ratio]:
    """The ratio of one evaluation to another, for each design and point."""
    return [
        _checked(
            results.estimate(measure, design, one, **at).over(
                results.estimate(measure, design, other, **at)
            ),
            f"{design} at {describe(at)}",
        )
        for design in results.designs
        for at in results.study.grid
    ]


def _span(ratios: Iterable[_Ratio]) -> str:
    values = [ratio.interval.value for ratio in ratios]
    return f"{min(values):.2f} to {max(values):.2f} times"


def _lowest(ratios: Iterable[_Ratio]) -> _Ratio:
    return min(ratios, key=lambda ratio: ratio.interval.value)


def _clearly_ahead(throughput: list[_Ratio], efficiency: list[_Ratio]) -> Finding:
    """A finding that holds if the interval of every ratio lies above 1."""
    measured = f"{_span(throughput)} the throughput, {_span(efficiency)} the efficiency"
    if behind := [ratio for ratio in throughput + efficiency if ratio.interval.low <= 1]:
        measured += f"; not ahead in {len(behind)} of {2 * len(throughput)} comparisons"
    return measured, not behind


def _analysis_matches_simulation(figures: Figures) -> Finding:
    intervals = [
        ratio.interval
        for measure in (THROUGHPUT, EFFICIENCY)
        for ratio in _evaluations_compared(figures[1], measure, "random-push", "analysis")
    ]
    errors, half_widths = np.abs(np.array(intervals) - (1, 0)).T
    measured = f"{errors.mean():.2%} apart on average, {errors.max():.2%} at most"
    return measured, bool((errors <= _MODEL_ERROR + 2 * half_widths).all())


def _individual_beats_global(figures: Figures) -> Finding:
    return _clearly_ahead(
        _designs_compared(figures[1], THROUGHPUT, "throughput", "throughput, global"),
        _designs_compared(figures[1], EFFICIENCY, "energy-efficiency", "energy-efficiency, global"),
    )


def _inactive_users_add(users: int, low: float, high: float) -> Callable[[Figures], Finding]:
    def check(figures: Figures) -> Finding:
        helped, alone = (
            figures[2].estimate(THROUGHPUT, "throughput", users=users, inactive=inactive)
            for inactive in (25, 0)
        )
        ratio, half_width = _checked(helped.over(alone), f"users = {users}").interval
        return f"{ratio - 1:.2%} ± {half_width:.2%}", low <= ratio - 1 <= high

    return check


def _outage_rises(_: Figures) -> Finding:
    rise = Channel().link_probability(80.0, 20.0) - Channel().link_probability(80.0, 13.0)
    return f"{rise:.5f}", abs(rise - 0.012) <= 0.0005


def _converges(figures: Figures) -> Finding:
    turns = np.array(
        [figures[3].estimate("turns_per_user", "throughput", users=k).samples for k in (10, 20, 30)]
    ).round(6)
    if np.isnan(turns).any():
        raise _Unmeasured("the throughput design")
    shares = (turns <= 10).mean(axis=1)
    listed = ", ".join(f"{share:.1%}" for share in shares)
    measured = f"{listed} of {turns.shape[1]:,} cases each; {turns.max():g} K turns at most"
    return measured, bool((shares > 0.99).all())


def _each_design_is_best(figures: Figures) -> Finding:
    closest = _lowest(
        ratio
        for results in (figures[3], figures[4])
        for design, measure in _OWN_METRIC.items()
        for other in results.designs
        if other != design
        for ratio in _designs_compared(results, measure, design, other)
    )
    lead = closest.interval.value - 1
    return f"smallest lead {lead:+.2%} ({closest.place})", lead >= -_TIE


def _tradeoff_nears_efficiency(figures: Figures) -> Finding:
    ratios = _designs_compared(figures[3], EFFICIENCY, "tradeoff, zeta 1", "energy-efficiency")
    return f"{_span(ratios)} its efficiency", _lowest(ratios).interval.value >= 1 - _CLOSE


def _selfish_needs_all_active(figures: Figures) -> Finding:
    without, with_inactive = (
        _lowest(_designs_compared(figures[n], THROUGHPUT, "selfish", "throughput")).interval.value
        for n in (5, 6)
    )
    measured = f"at worst {without:.1%} of the throughput without them, {with_inactive:.1%} with"
    return measured, without >= 1 - _CLOSE > with_inactive


def _heterogeneous_beats_homogeneous(figures: Figures) -> Finding:
    def compared(design: str) -> list[_Ratio]:
        return [
            ratio
            for results in (figures[5], figures[6])
            for ratio in _designs_compared(
                results, _OWN_METRIC[design], design, f"{design}, homogeneous"
            )
        ]

    return _clearly_ahead(compared("throughput"), compared("energy-efficiency"))


def _priority_beats_random(figures: Figures) -> Finding:
    parts, holds = [], True
    for measure, word in ((THROUGHPUT, "throughput"), (EFFICIENCY, "efficiency")):
        ratios = _evaluations_compared(figures[7], measure, "priority-push", "random-push")
        ahead = sum(ratio.interval.low > 1 for ratio in ratios)
        parts.append(f"{_span(ratios)} the {word} (ahead at {ahead} of {len(ratios)} points)")
        holds &= ahead >= _MOSTLY * len(ratios)
    return ", ".join(parts), holds


def _priority_prefers_smaller_clusters(figures: Figures) -> Finding:
    results = figures[7]

    def best_side_m(scheduler: str) -> float:
        places = [(design, at) for design in results.designs for at in results.study.grid]
        values = [
            _checked(results.estimate(EFFICIENCY, design, scheduler, **at).interval, design)
            for design, at in places
        ]
        return float(places[values.index(max(values))][1]["side_m"])

    priority, random = best_side_m("priority-push"), best_side_m("random-push")
    return f"{priority:g} m against {random:g} m", priority < random


class _Rule(NamedTuple):
    """A claim before it is measured, with the function that tests it."""

    claim: str
    paper: str
    test: str
    check: Callable[[Figures], Finding]
    calibration: bool = False


_RULES = (
    _Rule(
        "Analysis matches simulation",
        "match very well",
        "figure 1: everywhere within 1% plus twice the 95% half-width",
        _analysis_matches_simulation,
    ),
    _Rule(
        "Individual preferences beat global popularity",
        "significantly better",
        "figure 1: the 95% interval of the ratio is above 1 everywhere",
        _individual_beats_global,
    ),
    _Rule(
        "25 inactive users add throughput at K_A = 3",
        "49%",
        "figure 2: 44% to 54%",
        _inactive_users_add(3, 0.44, 0.54),
        calibration=True,
    ),
    _Rule(
        "25 inactive users add throughput at K_A = 53",
        "1.5%",
        "figure 2: 1% to 2%",
        _inactive_users_add(53, 0.01, 0.02),
        calibration=True,
    ),
    _Rule("Outage rises from 20 dBm to 13 dBm", "0.012", "within 0.0005", _outage_rises),
    _Rule(
        "Algorithm 1 converges within 10 K turns for K = 10, 20, 30",
        "over 99% of cases",
        "figure 3: over 99% at each K",
        _converges,
    ),
    _Rule(
        "Each design is best on its own metric",
        "best",
        "figures 3 and 4: no other design is ever more than 0.5% ahead",
        _each_design_is_best,
    ),
    _Rule(
        "zeta = 1 comes close to the energy-efficiency design",
        "almost as good",
        "figure 3: 95% or more everywhere",
        _tradeoff_nears_efficiency,
    ),
    _Rule(
        "Selfish caching is near-optimal in throughput only without inactive users",
        "near-optimal only without",
        "95% or more everywhere in figure 5, and less somewhere in figure 6",
        _selfish_needs_all_active,
    ),
    _Rule(
        "Heterogeneous preferences beat the homogeneous model",
        "better",
        "figures 5 and 6: the 95% interval of the ratio is above 1 everywhere",
        _heterogeneous_beats_homogeneous,
    ),
    _Rule(
        "Priority-push beats random-push",
        "generally better",
        "figure 7: clearly ahead at three quarters of the points, in each metric",
        _priority_beats_random,
    ),
    _Rule(
        "Priority-push has its best energy efficiency at a smaller cluster",
        "much smaller",
        "figure 7: the best side over all designs is smaller",
        _priority_prefers_smaller_clusters,
    ),
)
