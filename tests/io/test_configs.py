import pytest

import jaxopt_cmfl as cmfl
from jaxopt_cmfl.io.configs import make_config
from jaxopt_cmfl.model.config import PRESETS


def test_arguments_beat_the_file_which_beats_the_preset(tmp_path):
    path = tmp_path / "mine.toml"
    path.write_text('preset = "fast"\r\nseed = 4\r\n[relaxation]\r\nstarts = 3\r\n', "utf-16")
    config = make_config(config=path, seed=9)
    assert (config.seed, config.relaxation.starts) == (9, 3)
    assert config.search == make_config(preset="fast").search != make_config().search


@pytest.mark.parametrize("preset", PRESETS)
def test_recorded_settings_give_the_same_config(preset):
    config = make_config(preset=preset, time_limit=2, objective="expected")
    assert make_config(config=config.record()["settings"]) == config


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("[serch]\neffort = 1", "unknown key 'serch'; did you mean 'search'"),
        ("[search]\nefort = 1", "unknown key 'search.efort'; did you mean 'search.effort'"),
        ("[relaxation]\nsteps = 1.5", "relaxation.steps: expected a whole number"),
        ("[search]\nstop_gap = nan", "search.stop_gap: expected a number"),
        ("time_limit = -1", "time_limit: expected a positive number"),
        ("seed = ", "not valid TOML.*line 1|not valid TOML"),
        ("format = 7", "format 7, newer"),
        ("a = " + "[" * 5000, "nesting is over the limit"),
        ("a." * 50_000 + "a = 1", "nesting is over the limit"),
    ],
    ids=range(9),
)
def test_a_bad_file_is_named_with_the_cause(tmp_path, text, message):
    (tmp_path / "bad.toml").write_text(text)
    with pytest.raises(cmfl.InputError, match=f"bad.toml: .*({message})"):
        make_config(config=tmp_path / "bad.toml")
