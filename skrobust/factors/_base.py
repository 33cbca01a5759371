"""What every kind of factor can do, so that no other module branches on kinds."""

from abc import ABC, abstractmethod

from .._typing import Floats


class Factor(ABC):
    """An input of the simulator."""

    name: str

    def _check_name(self) -> None:
        if not isinstance(self.name, str):
            raise TypeError(
                f"A factor's first argument is its name, a string such as 'x'; got {self.name!r}."
            )
        if not self.name.strip():
            raise ValueError(f"The factor name {self.name!r} is blank. Give the factor a name.")

    @abstractmethod
    def _from_unit(self, unit: Floats, alpha: float) -> Floats:
        """Map levels in [0, 1] to the user's units, by a double transform of shape `alpha`."""

    @abstractmethod
    def _to_unit(self, values: Floats, alpha: float) -> Floats:
        """Invert `_from_unit`."""

    @abstractmethod
    def _support(self) -> tuple[float, float]:
        """Return the least and greatest values that the factor can take."""

    @abstractmethod
    def _core(self) -> tuple[float, float]:
        """Return the range that the runs of a study ought to span."""
