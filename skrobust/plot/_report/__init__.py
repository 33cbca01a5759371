"""The report: one HTML file, with a profiler that evaluates the model in the reader's browser.

`_sections` words the study and `_figures` draws it, for the template in ``page``. `_profiler`
gathers what that page's scripts need: the model as tables from `_model`, the goal from `_goal`, and
the user's own functions as tables from `_lookups`.
"""

from ._make import make_report

__all__ = ["make_report"]
