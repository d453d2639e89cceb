"""The C++ decoders on any layout, right or wrong. `make sanitize` runs these too."""

from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from eegsieve.backends import native, packing
from eegsieve.backends.packing import INT24, Packing

KINDS = [INT24, *(order + kind for order in "<>" for kind in ("i2", "u2", "i4", "f4", "f8"))]


def one_by_one(content, layout, first, count):
    def sample(offset, time):
        record, within = divmod(time, layout.per_record)
        place = offset + record * layout.record_bytes + within * layout.step
        raw = content[place : place + layout.sample_bytes].tobytes()
        if place < 0 or len(raw) < layout.sample_bytes:
            raise IndexError
        if layout.kind == INT24:
            return int.from_bytes(raw, "little", signed=True)
        return float(np.frombuffer(raw, layout.kind)[0])

    times = range(first, first + count)
    return np.array([[sample(offset, t) for t in times] for offset in layout.offsets.tolist()])


def decoded(content, layout, first, count):
    n_rows = len(layout.offsets)
    out = np.full((n_rows, count + 2), 7.0)
    packing.decode(content, layout, first, (np.full(n_rows, 0.5), np.ones(n_rows)), out[:, 1:-1])
    assert (out[:, [0, -1]] == 7).all()
    return out[:, 1:-1]


@st.composite
def layouts(draw):
    kind = draw(st.sampled_from(KINDS))
    size, n_rows, per_record = int(kind[2:]), draw(st.integers(1, 19)), draw(st.integers(1, 40))
    is_interleaved, start = draw(st.booleans()), draw(st.integers(0, 9))
    offsets = start + size * np.arange(n_rows) * (1 if is_interleaved else per_record)
    offsets = offsets if draw(st.booleans()) else np.array(draw(st.permutations(offsets.tolist())))
    step = size * n_rows + draw(st.integers(0, 3)) if is_interleaved else size
    record_bytes = per_record * max(step, size * n_rows) + draw(st.integers(0, 5))
    first, count = draw(st.integers(0, 50)), draw(st.integers(1, 70))
    record, within = divmod(first + count - 1, per_record)
    n_bytes = offsets.max() + record * record_bytes + within * step + size  # not one to spare
    content = np.random.default_rng(count).integers(0, 256, n_bytes, dtype=np.uint8)
    return content, Packing(kind, offsets, step, per_record, record_bytes), first, count


@settings(max_examples=150)
@given(layouts())
@pytest.mark.filterwarnings("ignore::RuntimeWarning")
def test_any_layout_decodes(simd, case):
    np.testing.assert_allclose(decoded(*case), one_by_one(*case) * 0.5 + 1, rtol=1e-15)
    with pytest.raises(ValueError, match="beyond"):
        decoded(case[0][:-1].copy(), *case[1:])


WILD = st.integers(-9, 300) | st.sampled_from([2**31, 2**32 + 1, 2**61, 2**63 - 1, -(2**63)])


@settings(max_examples=300)
@given(layouts(), st.sampled_from(["offsets", "step", "per_record", "record_bytes", "first"]), WILD)
@pytest.mark.filterwarnings("ignore::RuntimeWarning")
def test_a_wild_layout_is_refused_or_stays_within_the_content(simd, case, field, value):
    content, layout, first, count = case
    if field == "first":
        first = value
    else:
        changed = np.append(layout.offsets[1:], value) if field == "offsets" else value
        layout = replace(layout, **{field: changed})
    try:
        found = decoded(content, layout, first, count)
    except (ValueError, TypeError):
        return
    np.testing.assert_allclose(found, one_by_one(content, layout, first, count) * 0.5 + 1, 1e-15)


@given(layouts())
@pytest.mark.filterwarnings("ignore::RuntimeWarning")
def test_numpy_decodes_without_the_core(monkeypatch, case):
    monkeypatch.setattr(native, "is_built", lambda: False)
    np.testing.assert_allclose(decoded(*case), one_by_one(*case) * 0.5 + 1, rtol=1e-15)


@settings(max_examples=100)
@given(st.integers(1, 20), st.integers(1, 70), st.booleans(), st.randoms())
def test_rows_become_frames(simd, n_rows, n_times, is_shuffled, random):
    x = np.random.default_rng(n_times).normal(size=(n_rows, n_times))
    columns = random.sample(range(n_rows + 2), n_rows) if is_shuffled else list(range(n_rows))
    gains, frames = np.arange(1.0, n_rows + 1), np.zeros((n_times, n_rows + 2), ">f4")
    expected = frames.copy()
    expected[:, columns] = (x * gains[:, None]).T
    packing.interleave(x, gains, columns, frames)
    np.testing.assert_array_equal(frames, expected)
    with pytest.raises(ValueError, match="beyond"):
        packing.interleave(x, gains, [*columns[1:], n_rows + 2], frames)


@pytest.mark.parametrize("n_times", [1, 7, 64, 3001])
def test_survey_is_numpys(n_times, noise, simd, monkeypatch):
    x = np.round(noise[:, :n_times] / 20)
    x[1, -1] = np.inf
    found = packing.survey(x)
    monkeypatch.setattr(native, "is_built", lambda: False)
    np.testing.assert_allclose(found[::2], packing.survey(x)[::2], atol=1e-12)
    assert np.isnan(found[1, 0])


@pytest.mark.parametrize("kind", ["<f4", ">f4"])
def test_frames_decode_into_either_precision(kind, simd, dtype):
    rows = [*range(3, 20), 0]
    frames = np.random.default_rng(0).normal(size=(203, 37)).astype(kind)
    layout = Packing(kind, 4 * np.array(rows), 4 * 37, 150, 150 * 4 * 37)
    gains, out = 2.0 ** np.arange(len(rows)), np.zeros((len(rows), 200), dtype)
    packing.decode(frames.view(np.uint8).ravel(), layout, 3, (gains, gains), out)
    expected = frames[3:, rows].T * gains[:, None] + gains[:, None]
    np.testing.assert_array_equal(out, expected.astype(dtype))
