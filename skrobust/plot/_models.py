"""One response of a study, as a display shows it."""

from collections.abc import Hashable
from copy import copy
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from .._curves import responses_in
from .._decision._checks import check_fit
from .._decision._extrapolation import check_tolerances
from .._decision._result import RobustSetting
from .._decision._words import levels_of
from .._integration._moments import column_moments
from .._integration._source import source_of
from .._model._curve import in_space
from .._model._model import FittedModel, Models, modelled, response_columns, space_of
from .._typing import Floats
from ..factors._measures import midpoints
from ..factors._region import Region, of_controls
from ..factors._space import FactorSpace
from ..objectives._specification import readers_in
from ..studies._inputs import check_one_setting, models_for, read_settings
from ._canvas import pyplot
from ._limits import Level, critical_point, levels_on
from ._study import Study

_N_STEPS = 41


class Placed(NamedTuple):
    """A study's models and its region, with any tolerances that its settings have."""

    models: Models
    region: Region
    settings: Floats | None

    @property
    def base(self) -> Floats:
        """The setting about which one control at a time is varied; by default the middle."""
        space = self.region.space
        if self.settings is None:
            return space.settings_from_unit(np.full((1, len(space.controls)), 0.5))[0]
        check_one_setting(self.settings)
        return self.settings[0]

    def for_response(self, study: Study, choice: Any) -> "Placed":
        """Return the same at the conditions at which a response, or a function, is shown."""
        if not self.region.space.conditions:
            return self
        columns = source_of(choice, self.models, "The plot").columns or self.models
        space = self.region.space.viewed(usual_case=tuple(study.conditions[next(iter(columns))]))
        region = copy(self.region)
        region.space = space
        return Placed(in_space(self.models, space), region, self.settings)

    def title(self, study: Study, choice: Any) -> str:
        """Name a response with its unit, and with any conditions."""
        where = self.region.space.spell_conditions(self.region.space.usual_case)
        return study.wording.title(choice) + f" at {where}" * bool(where)


class Shown(NamedTuple):
    """One column's model, with its title and the levels that the goal sets on it."""

    model: FittedModel
    column: Hashable
    name: str
    levels: list[Level]


def study_to_plot(estimator: Any, settings: Any = None) -> Study:
    """Return the study, or fail before the work if there is nothing to draw with."""
    pyplot()
    return Study(estimator, settings)


def place(study: Study, is_at_settings: bool = True) -> Placed:
    """Read a study's settings, or else leave them out."""
    models = in_space(study.fit.models, study.fit.space)
    values, further = None, study.question and study.question.feasible
    if is_at_settings and study.settings is not None:
        frame = _read(study.settings, study.fit.space)
        models, values = models_for(frame, models), frame.to_numpy()
        for model in list(modelled(models).values())[:1]:
            study.warn(check_tolerances(model, values))
    space = space_of(models)
    # A limit that was given to optimize may read the tolerances that it chose.
    has_its_columns = isinstance(study.settings, RobustSetting) and is_at_settings
    own = further if further and has_its_columns else None
    return Placed(models, Region(space, of_controls(study.evaluator.feasible, space), own), values)


def _read(settings: Any, space: FactorSpace) -> pd.DataFrame:
    """Read settings, which may be results of `optimize` in a list with others of any form."""
    if isinstance(settings, list) and any(isinstance(each, RobustSetting) for each in settings):
        return pd.concat([read_settings(each, space) for each in settings]).fillna(1)  # tolerances
    return read_settings(settings, space)


def responses_to_show(study: Study, response: Any) -> list:
    """Return the response that was asked for, or else all that have a model.

    Of a curve that has one at only some points, those that the goal reads stand in, or the first.
    """
    if response is not None:
        return [response]
    fitted, question = modelled(study.fit.models), study.question
    readers = readers_in(question.objective, question.constraints) if question else ()
    read = [each.response for each in readers]
    shown: list = []
    for name, columns in responses_in(study.fit.models).items():
        known = [each for each in columns if each in fitted]
        shown += [name] if known == columns else [x for x in known if x in read] or known[:1]
    return shown


def shown_column(study: Study, placed: Placed, response: Hashable) -> Shown:
    """Return a response that is one number. A curve is stood for by its `critical_point`."""
    columns = response_columns(response, placed.models, "The plot")
    placed = placed.for_response(study, response)
    column = columns[0]
    if len(columns) > 1:
        setting = placed.base if placed.settings is None else placed.settings[0]
        moments = column_moments({name: placed.models[name] for name in columns}, setting[None])
        levels = levels_on(response, placed.models, study.question, study.wording)
        column = columns[critical_point(np.vstack(list(moments.values())), levels)]
    study.warn(check_fit(study.fit, [column]))
    levels = levels_on(column, placed.models, study.question, study.wording)
    return Shown(modelled(placed.models)[column], column, placed.title(study, column), levels)


def setting_in_words(setting: Floats, region: Region, space: str = "\N{NO-BREAK SPACE}") -> str:
    """Spell a setting as a result does. By default, no line is broken within one control."""
    parts = (f"{name} = {each.text}" for name, each in levels_of(setting, region).items())
    return ", ".join(each.replace(" ", space) for each in parts)


def held_note(study: Study, placed: Placed) -> str:
    """Say where the controls are held while one of them is varied."""
    if len(placed.base) == 1:
        return ""
    return (
        f"Other controls are held at {study.where}: {setting_in_words(placed.base, placed.region)}"
    )


def sweep(base: Floats, name: str, region: Region) -> Floats:
    """Return copies of a setting, with one control taken through its range.

    The other parts of its mixture make up for it, in proportion.
    """
    axis = region.names.index(name)
    scale = region.scales[axis]
    unit = midpoints(scale.n_listed) if scale.n_listed else np.linspace(0, 1, _N_STEPS)
    settings = np.where(
        np.arange(len(base)) == axis, np.unique(scale.from_unit(unit))[:, None], base
    )
    for axes, simplex in region.simplices:
        if axis in axes:
            blend = simplex.project(simplex.code(base[None, axes]))[0]
            settings[:, axes] = simplex.amounts(
                simplex.along_piepel_direction(blend, axis - axes[0], unit)
            )
    return settings
