"""How far some records go: the oldest age, and the worst reading of each sensor that shows wear."""

import numpy as np

from ..._model_parts.limits import Experience, Trend
from ..._shared.checks import Array
from ..records import Records
from ..records.histories import Rows
from .association import trend, worn_direction

_STEADY = 0.4  # a rank correlation with the share of life used
_FAR_OUT = 9  # median deviations, or six standard ones; a life that ends on such a reading shows a fault


def experience_of(records: Records, *, removals_as_failures: bool) -> Experience:
    rows = records.rows
    trends = []
    for sensor, values in zip(records.sensors, rows.values.T, strict=True):
        seen, readings = rows.where_read(values)
        if records.words or not len(readings):
            continue
        steady = abs(trend(rows, values)) >= _STEADY
        if sign := worn_direction(rows, values) if steady else _direction_of_rare_fault(rows, values):
            worn = sign * readings
            new = float(np.median(readings[seen.first]))
            trends.append(Trend(sensor, new, sign * worn.max()))
    return Experience(float(rows.age.max()), tuple(trends), bool(rows.read.any()), removals_as_failures)


def _direction_of_rare_fault(rows: Rows, values: Array) -> int:
    """1 or -1 if a life ended on a reading that was far out that way, and otherwise 0.

    Without this, a sensor that moves only for a rare fault gets no limit, and the next such fault is missed.
    """
    offsets = values - np.nanmedian(values)
    furthest = np.nanargmax(np.abs(offsets))
    far_out = abs(offsets[furthest]) > _FAR_OUT * np.nanmedian(np.abs(offsets)) > 0
    own = rows.unit == rows.unit[furthest]
    was_last = furthest == np.flatnonzero(own & ~np.isnan(values))[-1] and rows.ended[own][-1]
    return int(np.sign(offsets[furthest])) if far_out and was_last else 0
