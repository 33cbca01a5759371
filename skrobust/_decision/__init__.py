"""From a question to its answer.

A `Task` states what is sought, and `solve` finds it. An optimum, a Pareto front, a regret bound and
the next runs are uses of those two. The checks then give a list of findings, the result keeps them,
and `_words` lays it out for print, plots and the report.
"""
