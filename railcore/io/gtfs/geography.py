"""Distances on the globe."""

from typing import Any

import numpy as np
import pyarrow as pa

from railcore.model.arrays import Floats, floats

EARTH_RADIUS_KM = 6371.0088


def points(lat: pa.ChunkedArray, lon: pa.ChunkedArray) -> Floats:
    """[point, 3] Kilometres from the centre of the earth. NaN where there are no coordinates, or they are 0, 0."""
    north = np.radians(floats(lat, missing=np.nan))
    east = np.radians(floats(lon, missing=np.nan))
    point = np.column_stack([np.cos(north) * np.cos(east), np.cos(north) * np.sin(east), np.sin(north)])
    point[((north == 0) & (east == 0)) | np.isnan(east)] = np.nan
    return EARTH_RADIUS_KM * point


def distance_km(start: Any, end: Any) -> Floats:
    """Along the great circle."""
    chord = np.sqrt(((start - end) ** 2).sum(axis=-1))
    return 2 * EARTH_RADIUS_KM * np.arcsin(np.minimum(chord / (2 * EARTH_RADIUS_KM), 1))
