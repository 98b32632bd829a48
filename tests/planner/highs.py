"""The flow relaxation as a linear program, for SciPy's HiGHS."""

import numpy as np
from scipy import sparse
from scipy.optimize import linprog


class FlowProgram:
    """One variable for each (user, file) arc, and one for each j-th copy of each file."""

    def __init__(self, problem):
        linear, link, demand = problem.linear_utility, problem.links, problem.demand
        users, files = demand.shape
        self.own = (linear.keeping + linear.sharing * (1 - link)) * demand
        discounts = (1 - link) ** np.arange(users)
        self.copies = linear.sharing * link * discounts[:, None] * demand.sum(axis=0)
        self.without_caches = (linear.base - linear.sharing) * problem.shares.sum()
        by_user = sparse.kron(sparse.eye(users), np.ones((1, files)))
        by_file = sparse.kron(np.ones((1, users)), sparse.eye(files))
        self._balance = sparse.bmat([[by_user, None], [by_file, -by_file]], format="csc")
        self._supply = np.concatenate([np.full(users, problem.rules.cache_size), np.zeros(files)])

    def optimum(self):
        profit = np.concatenate([self.own.ravel(), self.copies.ravel()])
        scale = 1e3 / profit.max()  # HiGHS's tolerances are absolute.
        result = linprog(-scale * profit, A_eq=self._balance, b_eq=self._supply, bounds=(0, 1))
        assert result.success, result.message
        return self.without_caches - result.fun / scale

    def value(self, b):
        is_made = np.arange(len(b))[:, None] < b.sum(axis=0)
        return self.without_caches + (self.own * b).sum() + self.copies[is_made].sum()
