"""Every public name describes all of its arguments, and has an example that runs."""

import doctest
import inspect

import pytest
from numpydoc.docscrape import NumpyDocString

import eegsieve as es
from public import callables, parameters_of, public_objects
from support import run_python

DOCUMENTED = {name: value for name, value in callables().items() if ">>>" in (value.__doc__ or "")}
TOP_LEVEL = {name: value for name, value in public_objects().items() if callable(value)}


@pytest.mark.parametrize("name", TOP_LEVEL)
def test_every_argument_is_visible_and_described(name):
    target = TOP_LEVEL[name]
    sections, parameters = NumpyDocString(inspect.getdoc(target)), parameters_of(target)
    entries = sections["Parameters"] or sections["Attributes"] * bool(parameters)
    assert [entry.name for entry in entries] == [each.name for each in parameters]
    assert all(entry.type and entry.desc for entry in entries)
    assert all(each.kind != each.VAR_KEYWORD for each in parameters)
    assert inspect.isclass(target) or sections["Returns"]
    assert name in DOCUMENTED


@pytest.mark.parametrize("name", DOCUMENTED)
def test_example(name):
    example = doctest.DocTestParser().get_doctest(DOCUMENTED[name].__doc__, {}, name, None, 0)
    assert doctest.DocTestRunner().run(example).failed == 0


def test_defaults_and_shared_descriptions_come_from_one_place():
    for target in (es.vmd, es.vmd_denoise, es.steps.VmdDenoise):
        assert "max_iter : int, default 500\n    The most sweeps" in target.__doc__
    assert "freq : float, default 50.0" in es.steps.Notch.__doc__
    assert inspect.signature(es.clean_files).parameters["format"].default == "fif"


def test_the_package_works_without_docstrings():
    code = "import eegsieve as es; print(es.steps.Savgol(), es.clean_files.__doc__)"
    assert run_python(code, PYTHONOPTIMIZE="2") == "Savgol(window=47, order=4) None"
