"""The instance that a case's tables make."""

from jaxopt_cmfl.io.tables.case import OPEN_SITES, WHOLE, Case
from jaxopt_cmfl.io.tables.history_tables import is_history, read_history_grid
from jaxopt_cmfl.io.tables.joins import Part, read_joined
from jaxopt_cmfl.io.tables.matrices import names_in
from jaxopt_cmfl.io.tables.pair_costs import PairCosts, headers_of
from jaxopt_cmfl.io.tables.places import Places, Reading
from jaxopt_cmfl.model.errors import InputError, located, note
from jaxopt_cmfl.model.instance import Instance, set_on_globe
from jaxopt_cmfl.model.limits import check_size
from rounding.runtime.arrays import Floats

_NAMING = ("allocation_cost", "distances", "service_cost")  # the tables that can name places


def assemble(case: Case) -> Instance:
    # The customers say whether capacities are amounts, but may be known only through the sites.
    named_sites = None if case.parts["customers"] else _places(case, "site", None, has_sizes=True)
    customers = _places(case, "customer", named_sites, has_sizes=False)
    history = _history(case, customers)
    if case.expects_history and history is None:
        customers.values.setdefault("demand", 1)
    has_sizes = history is not None or "demand" in customers.values
    sites = named_sites or _places(case, "site", customers, has_sizes=has_sizes)
    with located(case.place):
        check_size(len(sites.names), len(customers.names))
    costs, whole = PairCosts(case, sites, customers), case.options[WHOLE]
    fields = {
        **sites.values,
        **customers.values,
        **costs.read(),
        **{key: whole.get(key) for key in OPEN_SITES},
        **{f"{each.noun}_names": each.names for each in (sites, customers)},
        **{
            f"{each.noun}_coordinates": each.points and each.points.values
            for each in (sites, customers)
        },
    }
    with located(case.place):
        instance = Instance.from_dict({"name": case.name, "history": history, **fields})
    set_on_globe(instance, costs.on_globe)
    return instance


def _places(case: Case, noun: str, other: Places | None, *, has_sizes: bool) -> Places:
    parts = case.parts[f"{noun}s"]
    if not parts:
        source = next((name for name in _NAMING if name in case.grids), None)
        if source is None:
            raise InputError(f"{case.place}: has no table named {noun}s")
        parts = [Part(names_in(case.grids[source], noun, headers_of(case, source), other), {})]
    how = Reading(noun, case.is_strict, has_sizes, case.options[WHOLE].get("coordinate_unit"))
    return read_joined(parts, case.options[f"{noun}s"], how)


def _history(case: Case, customers: Places) -> Floats | None:
    grid, options = case.grids.get("history"), case.options["history"]
    if grid is None:
        if options and not case.expects_history:
            raise InputError(f"{case.place}: {next(iter(options))} is set, but there is no history")
        return None
    if not (options or case.is_history_meant or is_history(grid, customers)):
        note(
            f"{grid.place}: is not used, as it has neither a column per customer nor the "
            "columns date and customer; if it is a log of orders, rename its columns"
        )
        return None
    try:
        return read_history_grid(grid, customers, options)
    except InputError as error:
        if case.is_history_meant:
            raise
        raise InputError(f"{error} (to leave this table alone, give it another name)") from None
