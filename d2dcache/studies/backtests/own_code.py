"""A user's own policies and estimators: loading them, and calling an estimator."""

from collections.abc import Mapping
from contextlib import suppress
from itertools import chain
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from ...common.errors import InputError, OwnCodeError, warn
from ...demand.log import Indices
from ...demand.timeline import Timeline
from ...inputs.own_code.checked import CheckedCode
from ...inputs.own_code.policy import OwnPolicy
from ...planner.arrays import Floats, as_array
from ...runtime.serving.options import take_own_policy
from .contenders import ADAPTIVE, BUILT_IN

UPLOAD_COLUMNS = f"{ADAPTIVE}_uploads", "rival_uploads"
_TAKEN_NAMES = (*BUILT_IN, "user", "requests", *UPLOAD_COLUMNS)
"""The names that a user's code cannot have, because users.csv has such columns already."""
_LONG_ID, _MOST_CHARACTERS = 64, 8_000_000


class EstimatorError(OwnCodeError):
    role = "estimator"


class OwnEstimator(CheckedCode):
    error_class, kind, arguments = EstimatorError, "function", ("past", "users", "files")

    _needs_fixed_width = False

    def __call__(self, timeline: Timeline, known: int, users: Indices, files: Indices) -> Floats:
        """The estimator's scores as (users, files) rows that sum to 1, or to 0 if all are 0.

        NumPy's text arrays give every row the room of the longest id. Where that would waste much
        memory, the estimator gets arrays of objects instead. A few of NumPy's functions refuse
        those, so an estimator that fails on them gets text arrays after all.
        """
        longest = max(map(len, chain(timeline.user_ids, timeline.file_ids)))
        is_wasteful = longest > _LONG_ID and longest * known > _MOST_CHARACTERS
        if is_wasteful and not self._needs_fixed_width:
            with suppress(EstimatorError):
                return self._scores(timeline, known, users, files, object)
            self._needs_fixed_width = True
        return self._scores(timeline, known, users, files, str)

    def _scores(
        self, timeline: Timeline, known: int, users: Indices, files: Indices, id_type: type
    ) -> Floats:
        user_ids: NDArray[Any] = np.array(timeline.user_ids, dtype=id_type)
        file_ids: NDArray[Any] = np.array(timeline.file_ids, dtype=id_type)
        views = timeline.views.where(slice(known))
        past = {"user": user_ids[views.user], "file": file_ids[views.file]}
        past |= {"time": timeline.times[:known].copy(), "weight": views.weight.copy()}
        with self.running() as function:
            result = function(past, user_ids[users].tolist(), file_ids[files].tolist())
            result = result.toarray() if hasattr(result, "toarray") else result  # A sparse matrix.
            scores = as_array("what it returned", result, np.float64)
            if scores.shape != (len(users), len(files)):
                found = "None" if result is None else f"the shape {scores.shape}"
                raise InputError(
                    f"it must return scores for {len(users):,} users x {len(files):,} files, and "
                    f"returned {found}"
                )
            if not np.isfinite(scores).all():
                raise InputError("its scores must be finite, and some are NaN or infinite")
        scores = scores / np.abs(scores).max(axis=1, keepdims=True).clip(1e-300)
        scores -= scores.min(axis=1, keepdims=True).clip(max=0)
        return np.asarray(scores / scores.sum(axis=1, keepdims=True).clip(1e-300))


class OwnCodeByName(NamedTuple):
    """A user's code, by its names in the results."""

    policies: dict[str, OwnPolicy]
    estimators: dict[str, OwnEstimator]

    def full_name(self, policy: str) -> str:
        """The name by which --policy takes a policy of the results."""
        return self.policies[policy].name if policy in self.policies else policy


def take_own_code(options: dict[str, Any], base: Mapping[str, Any]) -> OwnCodeByName:
    """Load the policies and estimators of a call's `options`, and put their full names there.

    One that only the settings' values in `base` name is refused.
    """
    loaded: dict[str, Any] = {"policy": {}, "estimator": {}}
    for key, load in ("policy", _own_policy), ("estimator", OwnEstimator.load):
        if options.get(key) is None and base.get(key):
            raise InputError(
                f"the settings name the {key} {base[key][0]}, and settings or stored files never "
                f"run code; pass it with {key}="
            )
        given = options.get(key) or ()
        for code in filter(None, map(load, given if isinstance(given, list | tuple) else [given])):
            if (name := code.label) in (*_TAKEN_NAMES, *loaded["policy"], *loaded["estimator"]):
                raise InputError(
                    f"the name {name!r} of your {key} is taken in the results; rename it"
                )
            loaded[key][name] = code
        options[key] = [code.name for code in loaded[key].values()]
    return OwnCodeByName(loaded["policy"], loaded["estimator"])


def _own_policy(given: Any) -> CheckedCode | None:
    if isinstance(given, str) and given in (*BUILT_IN, "plan"):
        warn(f"policy {given} has no effect: a backtest plays every built-in policy")
        return None
    return take_own_policy(given)
