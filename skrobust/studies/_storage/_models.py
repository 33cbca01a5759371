"""Fitted models in a saved file: which runs each rests on, and what its fit has estimated."""

from collections import defaultdict
from collections.abc import Hashable, Iterator
from typing import Any, TypeVar

import numpy as np
import pandas as pd
from msgspec import convert
from sklearn.base import clone

from ..._limits import check_curve_size
from ..._model._curve import MOST_COMPONENTS, Basis, CurveModel, PointModel
from ..._model._fitting import Fitted, points_of
from ..._model._margin import Margin
from ..._model._model import UNBOUNDED, FittedModel, MissingModel, Models, Scatter
from ..._model._piecewise import Clipped, Constant, Regimes
from ..._model._regressors import prepared
from ..._model._sample import Sample
from ..._model._scatter import LogVariance, WorkingRegression
from ..._model._shape import Shape
from ..._runs import Runs, exact_pairs
from ..._typing import Floats
from ...factors._space import FactorSpace
from ...kriging import Kriging, _pairs
from ...kriging._hyperparameters import OUTPUT_WARP
from ...kriging._readings import Readings
from ...kriging._regressor import Estimates
from ._json import Count, Record, numbers

_CORRELATIONS = {_pairs.GAUSSIAN: "gaussian", _pairs.MATERN: "matern", _pairs.UNORDERED: "labels"}
_BY_INPUT = ("log_theta", "log_anova_weights", "input_warps")
_OF_TREND = ("log_slope_variances", "log_square_variances")
_OVERALL = ("output_warp", "log_nugget", "log_variance")

Smooth = TypeVar("Smooth", bound=FittedModel)


def regressor_record(regressor: Any) -> Record | None:
    """Describe the regressor that a study was given, if it can be saved."""
    if regressor is None:
        return None
    check_is_kriging(regressor)
    parameters = {
        name: getattr(regressor, name) for name in ("kernel", "response_transform", "nugget")
    }
    return parameters | {"random_state": seed_record(regressor.random_state)}


def regressor_from(record: Record | None) -> Kriging | None:
    """Invert `regressor_record`."""
    return None if record is None else Kriging(**record)


def seed_record(random_state: Any) -> int | None:
    """Return an integer seed. A generator has done its work in the fit, and is not kept."""
    return int(random_state) if isinstance(random_state, int | np.integer) else None


def check_is_kriging(regressor: Any) -> None:
    """Refuse any other regressor, whose fitted state only a pickle can hold."""
    if type(regressor) is not Kriging:
        raise TypeError(
            f"The regressor {type(regressor).__name__} cannot be saved: only Kriging, the default, "
            "can. Leave regressor None, or use pickle, which lasts within one version. Nothing was "
            "written."
        )


def model_records(models: Models, finished: Runs) -> list[Record]:
    """Describe the model of each response, with one record for all the points of a long curve."""
    runs, responses, groups = finished.inputs.to_numpy(), finished.y, defaultdict(list)
    for name, each in models.items():
        groups[each.curve if isinstance(each, PointModel) else name].append(name)
    records = []
    for names in groups.values():
        names.sort(key=lambda name: getattr(models[name], "position", 0))  # as in a curve's model
        first, record = models[names[0]], dict[str, Any]()
        if names[0] not in responses:  # an empty column, which a curve has since replaced
            continue
        record["responses"] = responses.columns.get_indexer(pd.Index(names, tupleize_cols=False))
        if isinstance(first, MissingModel):
            record["n_values"] = first.n_values
        elif isinstance(first, PointModel):
            curve = first.curve
            record["runs"] = _positions(curve.runs, curve.curves, runs, responses[names].to_numpy())
            record |= {"axes": curve.basis.axes, "left_out": curve.basis.unseen}
            record["components"] = [_fit_record(each) for each in curve.components]
            record["clipped_to"] = curve.bounds
        elif isinstance(first, FittedModel):
            record["runs"] = _positions(first.runs, first.y, runs, responses[names].to_numpy())
            record |= _fit_record(first)
        records.append(record)
    return records


def models_from(
    records: list[Record],
    space: FactorSpace,
    regressor: Kriging | None,
    seed: int,
    finished: Runs,
) -> Fitted:
    """Invert `model_records`, with linear algebra alone."""
    model, models = prepared(regressor, space, seed), dict[Hashable, Any]()
    runs, responses = finished.inputs.to_numpy(), finished.y
    for record in records:
        places = convert(record["responses"], list[Count])
        names = [finished.columns[x] for x in places]
        if len({*models, *names}) < len(models) + len(names):
            raise ValueError("a response has two models")
        if "n_values" in record:
            models |= dict.fromkeys(names, MissingModel(space, convert(record["n_values"], Count)))
            continue
        positions = convert(record["runs"], list[Count])
        if len(set(positions)) < len(positions):
            raise ValueError("a model has one run twice")
        whole = Sample.of(runs, responses[names].to_numpy(), finished.errors[:, places])
        sample = whole.take(np.array(positions, dtype=int)).with_every_error()
        if "components" in record:
            models |= points_of(_curve_from(record, model, space, sample), names)
        else:
            (name,) = names
            models[name] = _fit_from(record, model, space, sample.column(0))
    return {name: models[name] for name in finished.columns if name in models}


def _positions(own_runs: Floats, own_y: Floats, runs: Floats, y: Floats) -> list[int]:
    """Find a model's runs in the whole table, which also has failed, repeated and later ones."""
    own, every = (map(bytes, np.column_stack(each)) for each in ([own_runs, own_y], [runs, y]))
    places = exact_pairs(own, every)
    return [places[run] for run in range(len(own_runs))]


def _curve_from(record: Record, model: Kriging, space: FactorSpace, sample: Sample) -> CurveModel:
    n_points, count = sample.y.shape[1], len(record["components"])
    if count > MOST_COMPONENTS:
        raise ValueError("a curve has too many components")
    check_curve_size("", n_points)
    basis = Basis(numbers(record["axes"], count, n_points), numbers(record["left_out"], n_points))
    components: Iterator[Record] = iter(record["components"])

    def fit(scores: Sample, _: Any, first: Any) -> FittedModel:
        boundary = first.boundary if isinstance(first, Regimes) else None  # which all share
        return _fit_from(next(components), model, space, scores, boundary)

    return CurveModel(sample, fit, _bounds_from(record), basis=basis)


def _fit_record(model: FittedModel) -> Record:
    if isinstance(model, Constant):
        return {"constant": model.value}
    if isinstance(model, Clipped):
        return _fit_record(model.latent) | {"clipped_to": model.bounds}
    if isinstance(model, Regimes):
        boundary, *sides = map(_fit_record, model.members)
        return {"upper_runs": np.flatnonzero(model.is_upper), "boundary": boundary, "sides": sides}
    check_is_kriging(model.regressor)
    found = model.regressor._estimates()
    kriging: Record = {"correlations": [_CORRELATIONS[kind] for kind in found.kinds]}
    kriging |= {"offsets": found.offsets, "scales": found.scales}
    by_input = found.vector[:OUTPUT_WARP].reshape(-1, len(found.kinds))
    kriging |= dict(zip(_BY_INPUT + _OF_TREND, by_input, strict=False))
    kriging |= dict(zip(_OVERALL, found.vector[OUTPUT_WARP:], strict=True))
    kriging |= {"bounds": found.bounds.T, "relative_variances": found.scatter}
    kriging["readings"] = found.readings and found.readings._asdict()
    return {"kriging": kriging, "scatter": model.scatter and _scatter_record(model.scatter)}


def _bounds_from(record: Record) -> tuple[float, float]:
    low, high = numbers(record.get("clipped_to", UNBOUNDED), 2, is_finite=False).tolist()
    return low, high


def _fit_from(
    record: Record,
    model: Kriging,
    space: FactorSpace,
    sample: Sample,
    boundary: Margin | None = None,
) -> FittedModel:
    if "constant" in record:
        return Constant(space, sample.runs, numbers([record["constant"]], 1).item())
    if "sides" not in record:
        smooth, bounds = (
            _smooth_from(FittedModel, record, model, space, sample),
            _bounds_from(record),
        )
        return smooth if bounds == UNBOUNDED else Clipped(smooth, bounds)
    is_upper = np.isin(np.arange(len(sample.y)), convert(record["upper_runs"], list[Count]))
    pairs = zip(record["sides"], (~is_upper, is_upper), strict=True)
    sides = [_fit_from(own, model, space, sample.take(rows).distinct()) for own, rows in pairs]
    signs, blank = Sample.of_signs(sample.runs, is_upper), prepared(None, space, 0)
    boundary = boundary or _smooth_from(Margin, record["boundary"], blank, space, signs)
    return Regimes(boundary, sides, sample.runs, sample.y, is_upper)


def _smooth_from(
    kind: type[Smooth], record: Record, model: Kriging, space: FactorSpace, sample: Sample
) -> Smooth:
    kriging, (runs, y), (n_runs, width) = record["kriging"], sample[:2], sample.runs.shape
    codes = {name: code for code, name in _CORRELATIONS.items()}
    keys = _BY_INPUT + _OF_TREND * (_OF_TREND[0] in kriging)
    by_input = numbers([kriging[key] for key in keys], len(keys), width, is_finite=False)
    variances, readings = kriging["relative_variances"], kriging["readings"]
    if readings is not None:
        errors, sides = numbers([readings[key] for key in Readings._fields], 2, n_runs)
        readings = Readings(errors, sides.astype(int))
    found = Estimates(
        vector=np.append(by_input, numbers([kriging[key] for key in _OVERALL], len(_OVERALL))),
        bounds=numbers(kriging["bounds"], 2, by_input.size + len(_OVERALL)).T.copy(),
        kinds=numbers([codes[each] for each in kriging["correlations"]], width).astype(np.int64),
        offsets=numbers(kriging["offsets"], width),
        scales=numbers(kriging["scales"], width),
        scatter=None if variances is None else numbers(variances, n_runs),
        readings=readings,
    )
    fitted = kind(space, clone(model)._restore(space.present(runs), y, found), runs, y)
    if record["scatter"] is not None:
        fitted.scatter = _scatter_from(record["scatter"], fitted)
    return fitted


def _scatter_record(scatter: Scatter) -> Record:
    assert isinstance(scatter.log_variance, LogVariance)
    regression = scatter.log_variance.regression
    return {
        "pooled_variance": regression.pooled,
        "length_scale": regression.length_scale,
        "anova_weights": regression.anova_weights,
        "working_responses": regression.responses,
        "working_variances": regression.variances,
        "skewness": scatter.shape.skewness,
        "tail_weight": scatter.shape.tail_weight,
        "scored_runs": scatter.scores.index.to_numpy(),
        "normal_scores": scatter.scores.to_numpy(),
    }


def _scatter_from(record: Record, model: FittedModel) -> Scatter:
    n_runs, width = model.runs.shape
    keys = ("pooled_variance", "length_scale", "skewness", "tail_weight")
    pooled, length_scale, *shape = numbers([record[key] for key in keys], len(keys)).tolist()
    regression = WorkingRegression(
        length_scale,
        numbers(record["anova_weights"], width),
        numbers(record["working_responses"], n_runs),
        numbers(record["working_variances"], n_runs),
        pooled,
    )
    scored = convert(record["scored_runs"], list[Count])
    scores = pd.Series(numbers(record["normal_scores"], len(scored)), scored)
    log_variance = LogVariance(model.space, model.runs, regression)
    return Scatter(log_variance, Shape(*shape), scores, model._process)
