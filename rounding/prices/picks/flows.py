"""The master's flows, which take each site's excess on each day to other sites' sinks."""

import numpy as np

from rounding.model.domain import Domain
from rounding.model.sinks import KINDS
from rounding.prices.picks.master import EXCESS, Master, row_of, shift
from rounding.prices.picks.model import PickModel
from rounding.runtime.arrays import Floats
from rounding.runtime.jit import inlined, routine


@inlined
def cheapest_way_out(model: PickModel, domain: Domain, prices: Floats, i: int, day: int) -> float:
    """What a unit of the site's excess pays at least, at the sinks' prices."""
    least = model.limits[i].last_resort
    for sink in model.order[i]:
        if model.routes[i, sink] >= least:
            break
        owner, kind = divmod(sink, KINDS)
        if domain.ranges[owner].may_open:
            least = min(least, model.routes[i, sink] + prices[row_of(model, owner, kind, day)])
    return least


@routine
def reroute(model: PickModel, master: Master, domain: Domain, i: int) -> float:
    """A coordinate step on each of the site's flows. Returns the work."""
    work = 3.0 * model.days
    for day in range(model.days):
        source, flows = row_of(model, i, EXCESS, day), master.flows[i, day]
        ahead, sent = master.sent[i, day], 0
        if ahead == 0 and master.residual[source] <= 1e-12:
            continue
        for rank in range(len(flows)):
            sink = model.order[i, rank]
            route, (owner, kind) = model.routes[i, sink], divmod(sink, KINDS)
            if route >= master.prices[source] and (rank >= ahead or route == np.inf):
                break
            row, work = row_of(model, owner, kind, day), work + 5
            gain = master.prices[source] - route - master.prices[row]
            if (gain > 0 or flows[rank] > 0) and domain.ranges[owner].may_open:
                amount = max(
                    gain / (master.stiffness[source] + master.stiffness[row]), -flows[rank]
                )
                flows[rank], work = flows[rank] + amount, work + 12
                shift(master, source, -amount)
                shift(master, row, amount)
            sent = rank + 1 if flows[rank] > 0 else sent
        master.sent[i, day] = sent
    return work


@routine
def price_excess(model: PickModel, domain: Domain, prices: Floats) -> None:
    """Give each excess the price of its cheapest way out, as a bound needs."""
    for i in range(len(model.sites)):
        for day in range(model.days):
            prices[row_of(model, i, EXCESS, day)] = cheapest_way_out(model, domain, prices, i, day)
