"""`Model`: the posterior of a response, given the runs. Nothing else looks inside a regressor.

A curve's points are combinations of a few scalar models, its *parts*. A response that scatters has
one more part, the log variance of that. Failure is a model too. A `Fit` holds them all.
"""
