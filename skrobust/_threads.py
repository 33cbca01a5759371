"""How many threads linear algebra may use."""

from contextlib import AbstractContextManager, nullcontext
from functools import cache

from threadpoolctl import ThreadpoolController

_FEWEST_RUNS_FOR_THREADS = 1000


@cache
def _controller() -> ThreadpoolController:
    return ThreadpoolController()  # finding the libraries is slow, so it is done once


def blas_threads_for(n_runs: int) -> AbstractContextManager:
    """Keep BLAS to one thread on small models.

    NumPy and SciPy each bring a thread pool, and on small matrices the two mostly wait for
    each other.
    """
    if n_runs >= _FEWEST_RUNS_FOR_THREADS:
        return nullcontext()
    return _controller().limit(limits=1, user_api="blas")
