"""The problems that studies are given, by name. Other packages are imported only on use."""

from ..rows import Case
from .benchmark import Benchmark
from .conditions import CONDITIONS, FOR_SPEED
from .held_out import HELD_OUT
from .kinds import KINDS
from .large import LARGE
from .limits import LIMITS
from .many_factors import MANY_FACTORS
from .not_smooth import NOT_SMOOTH
from .ours import OURS
from .public import PUBLIC
from .queue import queue
from .solvers import SOLVERS
from .tutorials import TUTORIALS

MAKERS = HELD_OUT | PUBLIC | OURS | LIMITS | MANY_FACTORS | KINDS | TUTORIALS | {"queue": queue}
MAKERS |= NOT_SMOOTH | CONDITIONS


def problem_for(case: Case) -> Benchmark:
    """Return a case's problem, with its budget."""
    made = (MAKERS | SOLVERS | LARGE | FOR_SPEED)[case.problem]()
    return (made if isinstance(made, Benchmark) else Benchmark.of(made)).posed(
        case.seed, case.budget
    )
