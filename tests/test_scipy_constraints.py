"""A sparse matrix of constraints stays sparse, and means what the dense one means."""

import tracemalloc

import jax
import numpy as np
import pytest
import scipy.sparse
from scipy.optimize import LinearConstraint

from jaxeda import InputError, Problem, scipy_constraints

DENSE = np.array([[1, 0, -2], [0, 0, 0], [0, 3, 0]])


@pytest.mark.parametrize("form", [scipy.sparse.csr_matrix, scipy.sparse.coo_array, scipy.sparse.dok_array])
def test_it_gives_the_dense_product_in_numpy_and_in_jax(form):
    points, limit = np.float32([[1, 2, 3], [4, -1, 0]]), LinearConstraint(form(DENSE), -np.inf, 1)
    read = scipy_constraints.read("it", limit, 3)
    np.testing.assert_array_equal(read.fun(points[0], *read.args), DENSE @ points[0])
    problem = Problem(lambda x: x.sum(), [(-5, 5)] * 3, constraints=limit)
    np.testing.assert_array_equal(jax.jit(problem.violation)(points), [5, 3])


def test_it_takes_memory_by_its_entries():
    limit = LinearConstraint(scipy.sparse.eye(3000, format="csr"), -np.inf, 0.5)
    tracemalloc.start()
    try:
        scipy_constraints.read("it", limit, 3000)
        assert tracemalloc.get_traced_memory()[1] < 1e6  # The dense one has 7.2e7 bytes.
    finally:
        tracemalloc.stop()


def test_its_entries_are_checked():
    with pytest.raises(InputError, match="not finite"):
        scipy_constraints.read("it", LinearConstraint(scipy.sparse.csr_array([[np.nan]]), 0, 1), 1)
