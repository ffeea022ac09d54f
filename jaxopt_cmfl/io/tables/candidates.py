"""Candidate sites at customers' places, spread by demand."""

import numpy as np

from jaxopt_cmfl.io.tables.coordinates import Points, between
from jaxopt_cmfl.io.tables.places import Places
from jaxopt_cmfl.model.errors import InputError, counted, note
from rounding.runtime.arrays import Floats

_TRIED = 24  # places for each site; greedy k-means++ tries about as many


def candidate_sites(place: str, customers: Places, demand: Floats, count: int) -> Places:
    """The greedy p-median: each next site is the one that most shortens the demand's way.

    It is sought among the places that have much demand and are far from a site. Customers with no
    demand play no part, so they cannot change the choice.
    """
    if customers.points is None:
        raise InputError(
            f"{place}: from_customers needs the customers' coordinates, and {customers.source} has "
            "none"
        )
    (asking,) = np.nonzero(demand)
    if not len(asking):
        raise InputError(f"{place}: from_customers needs a customer with some demand")
    points, weights = (
        customers.points._replace(values=customers.points.values[asking]),
        demand[asking],
    )
    chosen = [int(weights.argmax())]
    nearest = _distances(points, chosen)[0]
    while len(chosen) < count and (burden := weights * nearest).any():
        # Evenly through the burden, so that many small customers count as one large one does.
        shares = burden.cumsum()
        tried = np.unique(
            [*shares.searchsorted(shares[-1] * (np.arange(_TRIED) + 0.5) / _TRIED), burden.argmax()]
        )
        trials = np.minimum(_distances(points, tried.tolist()), nearest)
        best = int((trials * weights).sum(axis=1).argmin())
        chosen.append(int(tried[best]))
        nearest = trials[best]
    if len(chosen) < count:
        note(
            f"{place}: from_customers is {count:,}, but there is demand in only "
            f"{counted(len(chosen), 'place')}"
        )
    sites = customers.take(asking[chosen].tolist())
    return Places("site", f"{place} (from_customers)", sites.names, {}, sites.points)


def _distances(points: Points, rows: list[int]) -> Floats:
    return between(points._replace(values=points.values[rows]), points)
