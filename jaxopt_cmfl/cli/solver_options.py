"""An exact solver's own options, as they are typed."""

from collections.abc import Sequence
from contextlib import suppress
from typing import Any

from jaxopt_cmfl.model.errors import InputError, brief


def parse_options(given: Sequence[str] | None, solvers: Sequence[str]) -> dict[str, dict[str, Any]]:
    """By solver. Each is NAME=VALUE, after "SOLVER:" if there are several solvers."""
    options: dict[str, dict[str, Any]] = {}
    for text in given or ():
        key, equals, value = text.partition("=")
        solver, _, name = key.strip().rpartition(":")
        if not (equals and name):
            raise InputError(f"--option: expected NAME=VALUE, got {brief(text)}")
        if not solver and len(solvers) > 1:
            raise InputError(f"--option: say which solver it is for, as in {solvers[0]}:{text}")
        if solver and solver not in solvers:
            raise InputError(f"--option: {brief(text)} is for {brief(solver)}, which is not run")
        options.setdefault(solver or solvers[0], {})[name] = _typed(value.strip())
    return options


def _typed(text: str) -> Any:
    for kind in int, float:
        with suppress(ValueError):
            return kind(text)
    return {"true": True, "false": False}.get(text.lower(), text)
