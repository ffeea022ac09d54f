"""What a release promises: its names, arguments and flags keep working, and its files open.

The files in format1/ stand for what users have stored, so they never change. A release may add to
surface.json; nothing is ever taken out of it.
"""

import dataclasses
import functools
import inspect
import json
import pickle
import tomllib
from pathlib import Path

import pytest
import typer.main

import jaxopt_cmfl as cmfl
from jaxopt_cmfl.cli.main import app
from jaxopt_cmfl.io.configs import make_config
from jaxopt_cmfl.io.plans import read_plan

from helpers import run_python

HERE = Path(__file__).parent
STORED = HERE / "format1"
PROMISED = json.loads((HERE / "surface.json").read_text())


def arguments_of(function):
    """Each argument as `name` or `name=default`, after its position if it has one."""
    listed = []
    for at, each in enumerate(inspect.signature(function).parameters.values()):
        position = (
            f"{at}:"
            if each.kind is each.POSITIONAL_OR_KEYWORD
            else "**" * (each.kind is each.VAR_KEYWORD)
        )
        listed.append(
            position + each.name + ("" if each.default is each.empty else f"={each.default!r}")
        )
    return listed


def surface():
    found = {}
    public = {name: getattr(cmfl, name) for name in cmfl.__all__}
    public |= {f"plots.{name}": getattr(cmfl.plots, name) for name in cmfl.plots.__all__}
    for name, value in public.items():
        if not callable(value) or (inspect.isclass(value) and issubclass(value, Exception)):
            found[name] = []
            continue
        found[name] = arguments_of(value)
        if inspect.isclass(value) and not issubclass(value, tuple):
            fields = dataclasses.fields(value) if dataclasses.is_dataclass(value) else ()
            for member in {*dir(value), *inspect.get_annotations(value)} - {
                each.name for each in fields
            }:
                if not member.startswith("_"):
                    method = getattr(value, member, None)
                    found[f"{name}.{member}"] = arguments_of(method) if callable(method) else []
    for name, command in typer.main.get_command(app).commands.items():
        found[f"cmfl {name}"] = [
            flag for each in command.params for flag in (*each.opts, *each.secondary_opts)
        ]
    return found


def without_replaced(arguments):
    """A required argument may gain a default, and is then listed in both ways."""
    optional = {each.partition("=")[0] for each in arguments if "=" in each}
    return set(arguments) - optional


def test_nothing_promised_has_gone():
    now = surface()
    for name, arguments in PROMISED.items():
        assert without_replaced(arguments) <= set(now.get(name, {"gone"})) and name in now, name
        new = set(now[name]) - set(arguments)
        assert name.startswith("cmfl ") or all("=" in each for each in new), name


def test_everything_public_is_promised_on_purpose():
    assert {name: sorted(each) for name, each in surface().items()} == {
        name: sorted(without_replaced(each)) for name, each in PROMISED.items()
    }


def test_format_1_instances_open_whole():
    stored = json.loads((STORED / "instance.json").read_text("utf-8"))
    assert cmfl.read_instance(STORED / "instance.json").to_dict() == stored


def test_format_1_results_open_whole_and_still_hold():
    stored = [
        json.loads(line) for line in (STORED / "results.jsonl").read_text("utf-8").splitlines()
    ]
    results = list(cmfl.read_results(STORED / "results.jsonl"))
    assert [result.to_dict() for result in results] == stored
    instance = cmfl.read_instance(STORED / "instance.json")
    for result in results[:2]:
        assert cmfl.evaluate(instance, result, scenarios=0).cost == pytest.approx(result.cost)
        assert make_config(config=result.run["settings"]).preset == "default"
    assert read_plan(instance, STORED / "plan.csv").assignment == results[0].assignment


def test_a_format_1_config_opens_whole():
    record = make_config(config=STORED / "config.toml").record()
    stored = tomllib.loads((STORED / "config.toml").read_text())
    assert record["seed"] == stored.pop("seed") and stored.pop("format") == 1
    for key, value in stored.items():
        now = record["settings"][key]
        assert value.items() <= now.items() if isinstance(value, dict) else value == now


@pytest.mark.filterwarnings("ignore:.*forbidden")
@pytest.mark.parametrize("source", ["case.toml", "tables", "tables.xlsx"])
def test_format_1_tables_give_the_same_instance(source):
    assert cmfl.read_instance(STORED / source) == cmfl.read_instance(STORED / "tables.json")


def test_every_public_function_documents_its_arguments_and_return_value():
    for name in PROMISED:
        function = None if " " in name else functools.reduce(member_of, name.split("."), cmfl)
        if (inspect.isroutine(function) and callable(function)) or function is cmfl.Instance:
            text, signature = inspect.getdoc(function), inspect.signature(function)
            for argument in signature.parameters.keys() - {"self"}:
                assert f"\n    {argument}: " in text, (name, argument)
            assert ("Returns:" in text) == (signature.return_annotation is not None), name


def member_of(owner, name):
    return getattr(owner, name, None)


def test_pickles_of_the_first_release_open(paper, tmp_path):
    result = cmfl.solve(paper)
    objects = result, cmfl.Plan([0]), cmfl.evaluate(paper, result, scenarios=0)
    content = pickle.dumps(objects, protocol=0).replace(b"jaxopt_cmfl.model.", b"jaxopt_cmfl.")
    (tmp_path / "old").write_bytes(content.replace(b".analysis.", b".scenarios."))
    code = "import pickle; print(*(type(x).__name__ for x in pickle.load(open('old', 'rb'))))"
    assert run_python(code, cwd=tmp_path).split() == ["Result", "Plan", "Evaluation"]
