"""The next runs.

`choose_runs` gathers candidate settings and candidate runs, works out in a `LookAhead` what each
run could do to each setting, and lets an `AcquisitionRule` put a value on the runs. The same
candidate settings give the `regret_bound`, which says when no more runs are needed.
"""

from ._batch import Suggestion, Tolerance, choose_runs
from ._knowledge_gradient import default_rule
from ._look_ahead import AcquisitionRule, LookAhead
from ._neighbourhood import Neighbourhood
from ._regret import regret_bound
from ._settings import candidate_settings

__all__ = [
    "AcquisitionRule",
    "LookAhead",
    "Neighbourhood",
    "Suggestion",
    "Tolerance",
    "candidate_settings",
    "choose_runs",
    "default_rule",
    "regret_bound",
]
