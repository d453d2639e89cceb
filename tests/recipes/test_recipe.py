import pytest

import eegsieve as es
from support import run_python


@pytest.mark.parametrize("name", es.Recipe.names())
def test_built_in_recipes_survive_their_toml(name):
    recipe = es.Recipe.load(name)
    assert recipe.name == name
    assert es.Recipe.from_toml(recipe.to_toml()) == recipe


def test_a_new_interpreter_knows_every_step_and_suggests_from_all():
    code = """
import eegsieve as es
from eegsieve.recipes.steps import all_steps
try:
    es.Recipe.from_toml('[[steps]]\\nstep = "detrnd"')
except ValueError as error:
    print("Did you mean 'detrend'" in str(error))
listed = set(all_steps())
kinds = [getattr(es.steps, name) for name in es.steps.__all__]
print(listed == {kind.name for kind in kinds if hasattr(kind, "name")})
"""
    assert run_python(code).split() == ["True", "True"]


def test_a_users_file(tmp_path):
    text = '[[steps]]\nstep = "butterworth"\nl_freq = false\nh_freq = 30\n'
    text += '[[steps]]\nstep = "sphara"\npositions = "cap.csv"'
    (tmp_path / "mine.toml").write_text(text, encoding="utf-8-sig")
    steps = [
        es.steps.Butterworth(l_freq=None, h_freq=30),
        es.steps.Sphara(positions=tmp_path / "cap.csv"),
    ]
    assert es.Recipe.load(tmp_path / "mine.toml") == es.Recipe(steps, "mine")


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ('[[steps]]\nstep = "buterworth"', "Did you mean 'butterworth'"),
        ('[[steps]]\nstep = "savgol"\nwindw = 5', "'windw' in step savgol. Did you mean 'window'"),
        ('[[step]]\nstep = "savgol"', "Did you mean 'steps'"),
        ('[steps]\nstep = "savgol"', "double brackets"),
        ('[[steps]]\nstep = "savgol"\nwindow = "wide"', "savgol.window must be a whole number"),
        ('[[steps]]\nstep = "fir"\nl_freq = 50', "must lie below h_freq"),
        ('[[steps]]\nstep = "wiener"\n[[steps]]\nstep = "crop"', "first step"),
        ("version = 3", "upgrade"),
        ('version = 2\n[[steps]]\nstep = "remove_artifacts"\ntrials = true', "key 'trials'"),
        ('version = 1\n[[steps]]\nstep = "remove_artifacts"\nhaert = true', "mean 'heart'"),
        ('version = 1\n[[steps]]\nstep = "savgol"\ntrials = true', "key 'trials'"),
        ("name = 'empty'", "one or more steps"),
        ("steps = ", "not valid TOML"),
    ],
)
def test_mistakes_name_the_remedy(text, message):
    with pytest.raises(ValueError, match=message):
        es.Recipe.from_toml(text)


@pytest.mark.parametrize(
    ("head", "settings", "later_stages"),
    [
        ("version = 1", "", []),
        ("version = 1", "heart = true\nfollow_mains = false\nfew_channels = true", ["heart"]),
        ("", "tension = true\ntrials = false", ["tension"]),
        ("", "", ["heart", "tension", "dropouts"]),
        ("version = 2", "heart = false", ["tension", "dropouts"]),
    ],
)
def test_a_recipe_keeps_the_defaults_of_its_version(head, settings, later_stages):
    text = f'{head}\n[[steps]]\nstep = "remove_artifacts"\neyes = false\n{settings}'
    recipe = es.Recipe.from_toml(text)
    stages = {name: name in later_stages for name in ("heart", "tension", "dropouts")}
    assert recipe.steps == (es.steps.RemoveArtifacts(eyes=False, **stages),)
    assert recipe.to_toml().startswith("version = 2\n")
    assert es.Recipe.from_toml(recipe.to_toml()) == recipe


def test_a_retired_setting_dates_every_step_of_a_recipe_without_a_version():
    text = '[[steps]]\nstep = "find_bad_channels"\nsubtle = true\n'
    assert es.Recipe.from_toml(text + '[[steps]]\nstep = "remove_artifacts"').steps == (
        es.steps.FindBadChannels(),
        es.steps.RemoveArtifacts(heart=False, tension=False, dropouts=False),
    )


def test_unknown_names_and_settings():
    with pytest.raises(ValueError, match="Did you mean 'vmd-paper'"):
        es.Recipe.load("vmd_paper")
    with pytest.raises(ValueError, match="Did you mean 'freq'"):
        es.Recipe.load("fir").with_settings({"notch.frequency": 60})
