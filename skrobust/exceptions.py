"""The package's warnings."""

__all__ = ["RobustWarning", "UncertaintyWarning"]


class RobustWarning(UserWarning):
    """The base of all the package's warnings. Each says what the runs cannot tell, and what to do.

    Examples
    --------
    >>> import warnings
    >>> from skrobust.exceptions import RobustWarning
    >>> with warnings.catch_warnings():
    ...     warnings.simplefilter("error", RobustWarning)
    """


class UncertaintyWarning(RobustWarning):
    """The model is too unsure for what was asked of it. More runs may settle that.

    Examples
    --------
    >>> import warnings
    >>> from skrobust.exceptions import UncertaintyWarning
    >>> with warnings.catch_warnings():
    ...     warnings.simplefilter("ignore", UncertaintyWarning)
    """
