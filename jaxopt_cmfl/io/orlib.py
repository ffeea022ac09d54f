"""OR-Library's uncapacitated facility location files, a special case of the model."""

from pathlib import Path

import numpy as np

from jaxopt_cmfl.io.decoding import read_text
from jaxopt_cmfl.model.errors import InputError, brief, located, note, printable
from jaxopt_cmfl.model.fields import fault
from jaxopt_cmfl.model.instance import Instance
from jaxopt_cmfl.model.limits import check_size


def read_orlib(path: Path) -> Instance:
    """Sites and customers; per site a capacity and a cost; per customer a demand and its costs."""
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
            words[at] = "0" if words[at].lower() == "capacity" else words[at]
        values = np.array([_number(word) for word in words])
        for at in np.flatnonzero(~(np.isfinite(values) & (values >= 0))).tolist():
            offset = len(text) - len(text.split(maxsplit=at)[-1])
            cause = fault(words[at] if np.isnan(values[at]) else values[at], "cost")
            raise InputError(f"line {text.count(chr(10), 0, offset) + 1}: {cause}")
        instance = Instance(
            values[2 + 2 * sites :].reshape(customers, sites + 1)[:, 1:].T,
            name=printable(path.stem),
            opening_cost=values[3 : 2 + 2 * sites : 2],
        )
    note(f"{path}: read as an uncapacitated problem; its capacities and demands are ignored")
    return instance


def _number(word: str) -> float:
    try:
        return float(word)
    except ValueError:
        return np.nan
