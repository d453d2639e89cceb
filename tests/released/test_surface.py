"""A program that was written against any release keeps working."""

import pytest

import eegsieve as es
import surface


def test_nothing_that_was_released_is_gone_or_changed():
    assert sorted(surface.promised() - surface.todays()) == []


def test_nothing_that_was_released_asks_for_more():
    promised = surface.promised()
    required = surface.required_arguments()
    assert [line for owner, line in required if owner in promised and line not in promised] == []


def test_whatever_becomes_public_is_promised_on_purpose():
    """If it is meant, run `python tests/surface.py`."""
    assert sorted(surface.todays() - surface.promised()) == []


@pytest.mark.parametrize(
    ("replacement", "lost"),
    [
        (lambda x, order=4, window=47: x, "eegsieve.savgol(window) is at 1"),
        (lambda x, window=45, order=4: x, "eegsieve.savgol(window) = 47"),
        (lambda x, window=47, degree=4: x, "eegsieve.savgol(order)"),
    ],
)
def test_a_break_is_noticed(replacement, lost, monkeypatch):
    monkeypatch.setattr(es, "savgol", replacement, raising=False)
    assert lost in surface.promised() - surface.todays()
