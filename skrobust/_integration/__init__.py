"""`Integrator`: an objective's value at control settings, given the models.

Every figure takes one way: paths of the models, then an integrator, then a summary. `Quadrature`
sums over nodes of the noise, and `Rays` follows it into a tail. Both read a `Source`, which may be
a column, a curve or a function. `WorstCase`
takes either at its worst conditions. An `Effort` says how much work they may do.
"""
