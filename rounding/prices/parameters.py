"""The price engine's tuning. None of it can make an answer wrong, and none is public."""

from typing import NamedTuple

from rounding.methods.subgradient import Stepping


class Phase(NamedTuple):
    """One ascent's factor on the learning rate, and the widths of its proximal smoothing."""

    rate: float
    pair_width: float
    site_width: float


class SolverParameters(NamedTuple):
    """How `solver` shares out a budget. A pass searches, grows the tree, and searches again."""

    easy_pairs: int = 4000  # a smaller problem needs less than its share of work
    easy_power: float = 0.4
    root_time_share: float = 0.6
    spare_ascents: int = 16  # with work for this many, the root repeats its last two phases
    rescale_below: float = 0.2  # of the typical cost; if a plan lowers it so, the root restarts
    least_after_root: float = 0.25  # of the work, however much the root took
    first_search: float = 0.08  # this and the next three are the shares of a pass
    tree: float = 0.68
    second_search: float = 0.18
    annealing: float = 0.06
    annealing_runs: int = 2
    wide_gap: float = 0.012  # above it the tree gets `wide_gap_tree` times the work again
    wide_gap_tree: float = 2.0
    quick_pairs: int = 20_000  # beyond, that takes so long that only a steep gap is worth it
    steep_gap: float = 0.03  # above it, annealing runs again at each of the `reheats`
    reheats: tuple[int, ...] = (30, 10, 5, 1)  # times the usual temperature
    reheat_share: float = 0.3  # of the work, for each
    few_per_site: int = 8  # with fewer customers a site, a steep gap calls for the minorant


class RelaxationParameters(NamedTuple):
    """The scale of the prices. A *typical cost* is their unit, and steps are in it."""

    typical_cost: float = 0.25  # of what a plan costs a customer beyond its cheapest pair
    even_start: float = 0.1  # the part of a first price that does not follow the mean demand
    even_step: float = 0.25  # the same for its step
    cover_step: float = 0.3  # for rule 3
    count_step: float = 0.3  # for the bounds on open sites
    minimum_step: float = 0.5
    limit_step: float = 0.3  # for a hard capacity
    sink_step: float = 0.5
    daily_step: float = 0.3  # for a site's load on one day
    daily_growth: float = 0.1  # of a site's highest price, which is added to that
    lumps: tuple[int, ...] = (1, 8)  # per customer: how many amounts are cut at the capacities
    largest_share_step: float = 2.0  # on a merged day, as a share of a rise in slope


class MergingParameters(NamedTuple):
    """Where a site's patterns of requests are cut into days."""

    finest_grid: int = 32  # steps in a weight of 1
    longest_sum: int = 2000  # steps; a site with many customers gets a coarser grid
    span: float = 1.0  # in log odds, on each side of the share of days on which a price rises
    rarest: float = 1e-9  # the range that this share is kept in
    commonest: float = 0.995
    noticeable: float = 1e-3  # a chance of overflow that deserves days of its own
    overflow_ends: int = 2  # how many of the cuts it then gets


class TreeParameters(NamedTuple):
    """Each node gets an ascent for each of its phases."""

    root_phases: tuple[Phase, ...] = (
        Phase(rate=1.0, pair_width=0.5, site_width=1.0),
        Phase(rate=0.6, pair_width=0.25, site_width=0.4),
        Phase(rate=0.4, pair_width=0.12, site_width=0.2),
        Phase(rate=0.25, pair_width=0.06, site_width=0.1),
    )
    node_phases: tuple[Phase, ...] = (Phase(0.6, 0.2, 0.4), Phase(0.3, 0.08, 0.15))
    fast: float = 0.5  # a root's phase repeats while it gains this much of the gap that is left
    most_repeats: int = 6
    fewest_steps: int = 5  # of an ascent that a time limit shortens
    fractional: float = 0.03  # the least y (1 - y) of a site that is worth a branch
    widest: int = 16  # nodes that are split together
    calls: int = 12  # to the device, which splitting together must leave
    rounding_share: float = 0.3  # of the tree's work, for plans from its nodes
    leaf_states: int = 100_000  # joint states that costing a leaf may enumerate
    memory: int = 2**29  # bytes, for the open nodes


class SearchParameters(NamedTuple):
    """What the searches on loads and on days share."""

    least_descent_work: float = 1e7
    typical_sink: int = 3  # until a calibration, excess goes this far down a site's routes
    # A change of site is tried e times less often for each step that it raises the bound by.
    weight_scale: float = 0.12  # that step, in typical costs per customer of a site
    least_weight: float = 0.003


class LoadSearchParameters(NamedTuple):
    """Moves and swaps on exact loads. Temperatures are in typical costs."""

    temperature: float = 0.2  # at first
    cooling: float = 0.07  # the last temperature, as a share of the first
    stages: int = 24
    near: int = 3  # other sites that a customer tries
    reach: float = 4.0  # temperatures, beyond `swap_reach`, within which it tries a site
    swap_reach: float = 0.6  # in curvatures; a move that loses more is no half of a swap
    swap_chance: float = 0.6
    most_sweeps: int = 200  # of a descent
    moved_one_by_one: int = 24  # of a minimum; exact moves are slow for large sites
    calibration_part: int = 4  # one in this many of the samples that compare plans


class DayAnnealingParameters(NamedTuple):
    """Moves and swaps on days. The *scale* is the usual step to a customer's next cheapest site."""

    load_share: float = 0.1  # of a customer's cost of load, which adds to the scale
    temperature: float = 0.1  # at first, in scales
    cooling: float = 0.05  # the last temperature, as a share of the first
    near: int = 5  # other sites that a customer tries
    # No one value suits all hard capacities, so each run draws from these two ranges.
    hard_temperatures: tuple[float, float] = (0.3, 1.2)
    rises: tuple[float, float] = (0.02, 0.2)  # of a penalty, while its rule stays broken
    hard_cooling: float = 0.15
    hard_near: int = 11
    violations: float = 1.0  # sites that break a rule at a time, where penalties balance
    penalty_range: tuple[float, float] = (1e-3, 1e9)  # times the first
    stages: int = 4  # each lists the sites to try afresh
    reach: float = 4.0  # temperatures, beyond `swap_reach`, within which it lists a site
    swap_reach: float = 0.4  # in scales; a move that loses more is no half of a swap
    swap_chance: float = 0.7
    partner_tries: int = 3
    most_sweeps: int = 30  # of a descent


class SiteSetParameters(NamedTuple):
    """The sets of open sites that the search on days keeps, and their successive halving."""

    first_room: float = 1.15  # the first plan's capacity, in mean loads
    closed_together: int = 10  # one in this many sites, between two estimates
    quick_work: int = 5000  # per customer, for a new set
    hard_quick_work: int = 20_000
    growth: float = 1.5  # of the work, while the first plan breaks a rule
    persistence: int = 4  # in descents; then CP-SAT takes over
    kept: int = 64
    rivals: int = 8  # that start the halving, at most
    work_per_rival: int = 8  # quick runs, at least
    retry_share: float = 0.6  # of an annealing, for sets that have no feasible plan yet
    least_share: float = 0.25  # for the others


class PackingParameters(NamedTuple):
    """A pass has twice the work of the last, for the tree, changes of site and annealing."""

    passes: int = 5
    tree: float = 0.5
    siting: float = 0.1
    annealing: float = 0.4
    root: Stepping = Stepping(60, 0.5, patience=8, shrink=0.7, grow=1.05, deflection=0.6)
    root_sizes: tuple[float, ...] = (0.5, 0.5, 0.3, 0.3, 0.15)  # of each round; fixing follows it
    node: Stepping = root._replace(steps=25, patience=4)
    node_sizes: tuple[float, ...] = (1.0, 0.5)
    average_weight: float = 0.06  # of the latest picks in their mean
    largest_core: int = 80  # undecided customers; beyond, the linear bound stands
    most_steps: int = 1500  # of a capacity; larger or fractional sizes are rounded down


SOLVER = SolverParameters()
RELAXATION = RelaxationParameters()
MERGING = MergingParameters()
TREE = TreeParameters()
SEARCH = SearchParameters()
ON_LOADS = LoadSearchParameters()
ON_DAYS = DayAnnealingParameters()
SITE_SETS = SiteSetParameters()
PACKING = PackingParameters()
