"""Importing this does some small studies, so that no case pays for compiling or loading a loop."""

import io
import warnings
from contextlib import redirect_stderr

from .problems import problem_for
from .rows import Case
from .workflows import speed, studies

with warnings.catch_warnings(action="ignore"), redirect_stderr(io.StringIO()):
    for _name, _study in [
        ("lr_circuit", studies.paper),
        ("two_sided", studies.search),
        ("glue", studies.one_shot),
        ("skewed_noise", studies.STUDIES["augment"]),
    ]:
        _case = Case(_name, "", budget=16)
        _study(problem_for(_case), _case)
    speed.optimal_design(Case("lr_circuit", "", budget=8))
