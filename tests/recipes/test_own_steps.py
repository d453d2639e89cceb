"""A step that a user writes works wherever the built-in ones do."""

from dataclasses import dataclass, replace

import numpy as np
import pytest
import torch
from scipy.ndimage import uniform_filter1d
from sklearn.decomposition import PCA

import eegsieve as es
from own_steps import DropComponents, Smooth
from support import NAMES, assert_close, run_python

NOTHING = es.steps.Findings()
pytestmark = pytest.mark.filterwarnings("ignore:Dropped")


def dropped(first, x, count):
    strongest = PCA(count, svd_solver="full").fit(first.T).components_
    return x - strongest.T @ strongest @ x


def test_in_clean(eeg, backend, dtype):
    batch = np.stack([eeg[:, :2001], eeg[:, 5000:7001]])
    recipe = [es.steps.Detrend(), DropComponents(count=2), es.steps.Detrend()]
    result = es.clean(torch.tensor(batch.astype(dtype)), recipe, 500, **backend).numpy()
    assert result.dtype == dtype
    assert_close(result, [es.detrend(dropped(x, x, 2)) for x in es.detrend(batch)], single=1e-4)


def test_in_fit_and_in_a_saved_cleaner(eeg, tmp_path):
    first, later = eeg[:, :4000], eeg[:, 4000:4333]
    es.fit([first[:, :1500], first[:, 1500:]], DropComponents()).save(tmp_path / "own.npz")
    cleaner = es.Cleaner.load(tmp_path / "own.npz")
    assert_close(cleaner.apply(later), dropped(first, later, 1))
    assert "1. drop_components: matrix\n   Dropped 1 component(s)." in str(cleaner)
    code = f"import eegsieve as es\ntry: es.Cleaner.load({str(tmp_path / 'own.npz')!r})\n"
    said = run_python(code + "except ValueError as error: print(error)")
    assert "needs the operator Projection. Import the module" in said


@pytest.mark.parametrize("max_memory", [None, "6MB"], ids=["in memory", "from disk"])
def test_in_a_bulk_run(max_memory, eeg, tmp_path):
    x = eeg.copy()
    x[0, peaks := np.arange(77, x.shape[1], 1709)] = 5000
    es.write(es.Recording(x, 500, NAMES), tmp_path / "in/x.npz")
    recipe = es.Recipe.from_toml('steps = [{step = "smooth"}, {step = "drop_components"}]')
    arguments = tmp_path / "in", tmp_path / "out", recipe
    [file] = es.clean_files(*arguments, format="npz", max_memory=max_memory).files
    result, smooth = es.read(tmp_path / "out/x.npz"), uniform_filter1d(x, 11, mode="constant")
    assert_close(result.data, dropped(smooth, smooth, 1))
    assert [round(500 * event.onset) for event in result.events] == peaks.tolist()
    assert "Dropped 1 component(s)." in file.notes
    assert "drop_components" in (tmp_path / "out/stage_metrics.csv").read_text()
    assert es.clean_files(*arguments, format="npz").n_reused == 1
    assert "smooth" in es.write_report(tmp_path / "out").read_text()


def test_a_step_of_the_main_script_travels_to_a_cluster(cohort, tmp_path):
    code = f"""
from dataclasses import dataclass
import numpy as np, eegsieve as es

@dataclass(frozen=True)
class Scaling(es.steps.Operator):
    gains: np.ndarray
    def apply(self, block):
        return self.gains[:, None] * block.samples, es.steps.Findings()

@dataclass(frozen=True)
class Standardise(es.steps.Step):
    name = "standardise"
    def learn(self, signal, facts):
        return Scaling(10 / np.asarray(signal).std(axis=1)), es.steps.Findings()

from distributed import Client
cleaner = es.fit(es.read({str(cohort / "a/one.edf")!r}), Standardise())
with Client(n_workers=1, host="127.0.0.1", dashboard_address=None) as client:
    for name, how in (("anew", dict(recipe=Standardise())), ("learnt", dict(cleaner=cleaner))):
        out = {str(tmp_path)!r} + "/" + name
        failed = es.clean_files({str(cohort)!r}, out, client=client, **how).failed
        print(failed, es.read(out + "/a/one_raw.fif").data.std(axis=1).round(3).mean())
"""
    assert run_python(code).split() == ["[]", "10.0"] * 2


def test_its_settings_are_reached_as_any_others():
    recipe = es.Recipe([Smooth()]).with_settings({"smooth.half": 2})
    assert es.Recipe.from_toml(recipe.to_toml()).steps == (Smooth(half=2),)
    assert es.RecipeTransformer(recipe).get_params()["recipe__smooth__half"] == 2


@dataclass(frozen=True)
class Calling(es.steps.Operator):
    function: object

    def apply(self, block):
        return self.function(block.samples)


@dataclass(frozen=True)
class Giving(es.steps.Step):
    name = "giving"
    lesson = None

    def learn(self, signal, facts):
        return type(self).lesson


def in_place(x):
    x *= 2


@pytest.mark.parametrize(
    ("lesson", "message"),
    [
        (Calling(abs), "learn must return an operator and Findings"),
        ((abs, NOTHING), "learn must return an operator and Findings"),
        ((Calling(abs), NOTHING), "apply must return samples and Findings"),
        ((Calling(lambda x: (x[:, 1:], NOTHING)), NOTHING), r"of shape \(3, 3001\)"),
        ((Calling(lambda x: (x * np.nan, NOTHING)), NOTHING), "NaN"),
        ((Calling(in_place), NOTHING), "read-only"),
        ((None, es.steps.Findings(bads=["Cz"])), "boolean array of 3"),
    ],
)
def test_its_mistakes_are_named(lesson, message, noise, monkeypatch):
    monkeypatch.setattr(Giving, "lesson", lesson)
    with pytest.raises((TypeError, ValueError), match=message):
        es.clean(noise, Giving())


def test_it_can_mark_channels(noise, monkeypatch):
    monkeypatch.setattr(Giving, "lesson", (None, replace(NOTHING, bads=np.arange(3) == 1)))
    result = es.clean(es.Recording(noise, 250), [Giving(), es.steps.CommonAverage()])
    assert result.bads == ["Ch2"]
    assert_close(result.data[0], (noise[0] - noise[2]) / 2)


def test_an_operator_that_is_not_data_works_but_cannot_be_saved(noise, monkeypatch, tmp_path):
    monkeypatch.setattr(Giving, "lesson", (Calling(lambda x: (-x, NOTHING)), NOTHING))
    cleaner = es.fit(noise, Giving())
    assert_close(cleaner.apply(noise), -noise)
    with pytest.raises(ValueError, match=r"Calling\.function holds a function"):
        cleaner.save(tmp_path / "x.npz")
    assert not list(tmp_path.iterdir())


def test_a_built_in_name_is_taken():
    with pytest.raises(ValueError, match="'notch' is a built-in step"):
        type("Mine", (es.steps.Step,), {"name": "notch", "__module__": __name__})


def test_a_step_needs_a_name_and_plain_settings(noise):
    nameless = type("Nameless", (es.steps.Step,), {"learn": None})
    with pytest.raises(ValueError, match="Nameless needs a name"):
        es.clean(noise, nameless())
    with pytest.raises(ValueError, match="setting is a ndarray"):
        es.clean(noise, Smooth(half=np.ones(2)))
