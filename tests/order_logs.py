"""Two sites 100 km apart, a customer near each, and two days of orders that cost 40 a day."""

import json
from pathlib import Path

SITES = "name,x,y,opening_cost,capacity\nWest,0,0,10,20\nEast,100,0,10,20\n"
CUSTOMERS = "name,x,y\nash,2,0\nbirch,98,0\n"
HEADER = "date,customer,quantity\n"
MONDAY = "2025-03-03,ash,4\n2025-03-03,birch,6\n"
TUESDAY = "2025-03-04,ash,8\n2025-03-04,birch,2\n"
ORDERS = HEADER + MONDAY + TUESDAY
HISTORY = [[4, 6], [8, 2]]


def write_case(folder, files=(), **sections):
    """`files` replace the usual ones. A section's keys are added, and None takes one out."""
    tables = {"sites.csv": SITES, "customers.csv": CUSTOMERS, "orders.csv": ORDERS, **dict(files)}
    for name, content in tables.items():
        (folder / name).parent.mkdir(parents=True, exist_ok=True)
        (folder / name).write_bytes(content.encode() if isinstance(content, str) else content)
    usual = {
        "sites": {"file": "sites.csv", "outside_cost": 200},
        "customers": {"file": "customers.csv"},
        "service_cost": {"per_km": 1},
        "history": {"file": "orders.csv"},
    }
    lines = []
    for name in usual | sections:
        if (given := sections.get(name, {})) is not None:
            keys = (usual.get(name, {}) | given).items()
            lines += [f"[{name}]", *(f"{k} = {json.dumps(v)}" for k, v in keys if v is not None)]
    Path(folder, "case.toml").write_text("\n".join(lines))
    return folder / "case.toml"
