"""Running simulators: in parallel, on a journal, and as external programs.

Nothing is imported here, as every worker loads this package and should start quickly.
"""
