"""The public ways to solve: one instance, a list, a stream, or from a broken plan."""

from collections.abc import Iterable, Iterator
from contextlib import closing
from functools import partial
from typing import Any

from jaxopt_cmfl.batch.jobs import Job, Pipeline
from jaxopt_cmfl.batch.threads import count_workers, in_background, run_locally
from jaxopt_cmfl.config import ConfigSource, make_config
from jaxopt_cmfl.errors import CmflError, InputError, note
from jaxopt_cmfl.instance import Instance
from jaxopt_cmfl.io.instances import Entry
from jaxopt_cmfl.outcome import Answer, NoPlan, plain_infeasibility, result_fields
from jaxopt_cmfl.plan import to_arrays
from jaxopt_cmfl.problem import choose_objective, to_problem
from jaxopt_cmfl.result import Result
from jaxopt_cmfl.solve import solve_problem
from rounding.budget import Clock, seconds
from rounding.feasibility import is_feasible
from rounding.first_pass import Start
from rounding.precompile import compile_all_once


def solve(
    instance: Instance,
    *,
    objective: str | None = None,
    preset: str | None = None,
    config: ConfigSource = None,
    time_limit: float | None = None,
    seed: int | None = None,
    optimizer: Any = None,
    device: str = "auto",
) -> Result:
    """Solve one instance.

    Args:
        objective: "paper" or "expected"; by default "paper" if the instance has `requests`.
        preset: "fast", "default" or "prove".
        config: a TOML file or a mapping with changes to the preset.
        time_limit: seconds, compiling aside, after which the best plan so far is returned.
        seed: the same input and seed give the same plan, unless the time limit cuts in.
        optimizer: an Optax optimiser for the relaxation, in place of Adam.
        device: "auto", "cpu" or "gpu", for the relaxation.
    """
    settings = make_config(
        preset=preset, config=config, objective=objective, seed=seed, time_limit=time_limit
    )
    choose_objective(instance, settings.objective)
    return solve_one(instance, Pipeline(settings, device, optimizer))


def solve_one(instance: Instance, pipeline: Pipeline) -> Result:
    """As in a batch, but a failure is raised."""
    (job,) = pipeline.prepare([instance])
    if not isinstance(job, Job):
        raise CmflError(job.message)
    return warn_about(in_background(partial(pipeline.conclude, job)))


def solve_batch(instances: Iterable[Instance], **options: Any) -> list[Result]:
    """One result per instance, in order. It takes the options of `solve_stream`."""
    return list(solve_stream(instances, **options))


def solve_stream(
    instances: Iterable[Instance],
    *,
    objective: str | None = None,
    preset: str | None = None,
    config: ConfigSource = None,
    time_limit: float | None = None,
    seed: int | None = None,
    optimizer: Any = None,
    device: str = "auto",
    workers: int | None = None,
    client: Any = None,
) -> Iterator[Result]:
    """Yield results in order, holding only a few instances at a time. Shapes may differ.

    The options are those of `solve`. An instance that fails gets the status "error".

    Args:
        workers: threads; by default one per core. The plans do not depend on it.
        client: a `dask.distributed.Client`, to solve on its workers.
    """
    if isinstance(instances, Instance | str) or not isinstance(instances, Iterable):
        raise InputError(
            "instances: expected several Instance objects; see solve and read_instances"
        )
    settings = make_config(
        preset=preset, config=config, objective=objective, seed=seed, time_limit=time_limit
    )
    groups = run_batch(instances, Pipeline(settings, device, optimizer), workers, client)

    def results() -> Iterator[Result]:
        with closing(groups):
            for group in groups:
                yield from map(warn_about, group)

    return results()


def run_batch(
    entries: Iterable[Entry], pipeline: Pipeline, workers: int | None, client: Any
) -> Any:
    """A generator of lists of results."""
    if client is None:
        return run_locally(entries, pipeline, count_workers(workers))
    from jaxopt_cmfl.batch.cluster import run_on_cluster

    return run_on_cluster(entries, pipeline, client)


def repair(
    instance: Instance,
    plan: Any,
    *,
    polish: bool = True,
    objective: str | None = None,
    preset: str | None = None,
    config: ConfigSource = None,
    time_limit: float | None = None,
    seed: int | None = None,
) -> Result:
    """Make any plan feasible, or prove that the instance has no feasible plan.

    CP-SAT moves as few customers as it can. With `polish` the search then carries on from that
    plan; without, the plan is returned as it is, with a bound to compare it against.

    Args:
        plan: a Plan, a Result, or a site per customer. A site may be None or not exist.
    """
    from rounding.repair import nearest_feasible

    settings = make_config(
        preset=preset, config=config, objective=objective, seed=seed, time_limit=time_limit
    )
    problem = to_problem(instance, settings.objective)
    broken = to_arrays(instance, plan, lenient=True)

    def mend(clock: Clock) -> Result:
        compile_all_once()
        began, deadline = seconds(), clock.deadline(settings.time_limit)
        outcome: Answer | NoPlan | None = plain_infeasibility(instance, problem)
        if outcome is None:
            mended, is_infeasible = (
                (broken, False)
                if is_feasible(problem, broken)
                else nearest_feasible(problem, broken, deadline)
            )
            if mended is None:
                outcome = NoPlan.from_repair(is_infeasible)
            else:
                outcome = solve_problem(problem, Start.at(mended), settings, deadline)
                if not polish and isinstance(outcome, Answer):
                    best = result_fields(instance, problem, outcome, settings, deadline)
                    outcome = Answer(mended, best["lower_bound"])
        fields = result_fields(instance, problem, outcome, settings, deadline)
        return Result(**fields, seconds=seconds() - began, run=settings.record())

    return warn_about(in_background(mend))


def warn_about(result: Result) -> Result:
    for message in result.warnings or ():
        note(message)
    return result
