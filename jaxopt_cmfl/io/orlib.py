"""OR-Library's facility location files, which are special cases of the model."""

from pathlib import Path

import numpy as np

from jaxopt_cmfl.io.decoding import read_text
from jaxopt_cmfl.model.errors import InputError, brief, located, note, printable
from jaxopt_cmfl.model.instance import Instance
from jaxopt_cmfl.model.limits import check_size
from jaxopt_cmfl.model.values import fault


def read_orlib(path: Path, *, is_capacitated: bool) -> Instance:
    """Sites and customers; per site a capacity and a cost; per customer a demand and its costs.

    Or after the sites, all the demands and then a row of costs per site.
    """
    text = read_text(path)
    with located(path):
        head = text[:1000].split()[:2]
        if len(head) < 2 or not all(word.isdecimal() and 0 < int(word) < 10**18 for word in head):
            raise InputError(
                f"line 1: expected the numbers of sites and customers, got {brief(' '.join(head))}"
            )
        sites, customers = map(int, head)
        check_size(sites, customers)
        expected = 2 + 2 * sites + customers * (sites + 1)
        words = text.split(maxsplit=expected)
        if len(words) != expected:
            found = len(words) if len(words) < expected else "more"
            raise InputError(
                f"{sites} sites and {customers} customers take {expected} numbers, but it has "
                f"{found}"
            )
        for at in range(2, 2 + 2 * sites, 2):  # some files leave the capacity to the reader
            if words[at].lower() == "capacity":
                if is_capacitated:
                    raise InputError(
                        f"site {at // 2}: has the word 'capacity' for its capacity; put the number "
                        "in its place"
                    )
                words[at] = "0"
        values = np.array([_number(word) for word in words])
        for at in np.flatnonzero(~(np.isfinite(values) & (values >= 0))).tolist():
            offset = len(text) - len(text.split(maxsplit=at)[-1])
            cause = fault(words[at] if np.isnan(values[at]) else values[at], "cost")
            raise InputError(f"line {text.count(chr(10), 0, offset) + 1}: {cause}")
        per_site = values[2 : 2 + 2 * sites].reshape(sites, 2)
        per_customer = values[2 + 2 * sites :].reshape(customers, sites + 1)
        if is_by_site := _is_by_site(text, sites, customers):
            per_customer = per_customer.reshape(sites + 1, customers).T
        limits = {"capacity": per_site[:, 0], "demand": per_customer[:, 0], "hard_capacity": True}
        instance = Instance.from_dict(
            {
                "name": printable(path.stem),
                "opening_cost": per_site[:, 1],
                "allocation_cost": per_customer[:, 1:].T,
            }
            | (limits if is_capacitated else {})
        )
    if is_by_site:
        note(
            f"{path}: going by its line breaks, it has all demands and then a row of costs per site"
        )
    if not is_capacitated:
        note(
            f"{path}: read as an uncapacitated problem; its capacities and demands are ignored, "
            "unlike with the format orlib-capacitated"
        )
    return instance


def _is_by_site(text: str, sites: int, customers: int) -> bool:
    """Both layouts have the same count of numbers, so only the line breaks tell them apart."""
    lengths = [count for line in text.splitlines() if (count := len(line.split()))]
    breaks = set((np.cumsum(lengths) - 2 - 2 * sites).tolist())
    size = customers * (sites + 1)

    def breaks_at(first: int, step: int) -> bool:
        return breaks.issuperset(range(first, size, step))

    by_customer = breaks_at(sites + 1, sites + 1)
    if customers == 1 or customers not in breaks or (by_customer and breaks_at(1, sites + 1)):
        return False
    by_site = breaks_at(customers, customers)
    if by_customer and not by_site:
        return False
    # A site's row is broken into lines as the row of demands is.
    inside = {at for at in breaks if 0 < at < customers}
    if (
        by_site
        and not by_customer
        and inside == {at - customers for at in breaks if customers < at < 2 * customers}
    ):
        return True
    raise InputError(
        "its line breaks do not show whether each customer's demand stands before its "
        "costs, or all "
        "demands before a row of costs per site; put each demand on a line of its own, above "
        "its costs"
    )


def _number(word: str) -> float:
    try:
        return float(word)
    except ValueError:
        return np.nan
