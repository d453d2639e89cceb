"""`fit` and `clean --cleaner` on files."""

import json
from dataclasses import replace

import numpy as np
import pytest

import eegsieve as es
from eegsieve.batch.finding.inputs import ReadOptions
from eegsieve.batch.running.excerpting import excerpt_of
from eegsieve.studies import simulation
from support import assert_close, cli


@pytest.fixture
def reads(monkeypatch):
    """The names of the inputs that are read."""
    names, read = [], ReadOptions.read

    def counted(self, path, *rest):
        names.append(path.name)
        return read(self, path, *rest)

    monkeypatch.setattr(ReadOptions, "read", counted)
    return names


def recordings_in(folder):
    return [es.read(path) for path in sorted(folder.rglob("*.edf"))]


@pytest.mark.parametrize("where", [[], ["--workers", 2]], ids=["here", "on Dask"])
def test_the_commands_give_what_python_gives(where, cohort, tmp_path, capsys):
    saved, out = cohort / "cleaner.npz", tmp_path / "out"
    assert cli("fit", cohort, "-o", saved, *where) == 0
    assert "pattern(s) of eyes" in capsys.readouterr().out
    assert sorted(path.name for path in cohort.iterdir()) == ["a", "b", "cleaner.npz"]
    assert cli("clean", cohort, "-o", out, "--cleaner", saved, "--format", "npz", *where) == 0
    recordings = recordings_in(cohort)
    expected = es.fit(recordings).apply(recordings)
    for path, own in zip(sorted(out.rglob("*.npz")), expected, strict=True):
        assert_close(es.read(path).data, own.data, 1e-12)
        assert es.read(path).events == own.events


def test_a_long_file_is_cleaned_from_disk_as_in_memory(tmp_path):
    long = simulation.subject(2, seconds=660, sfreq=100)
    es.write(long, tmp_path / "in/long.npz")
    for recipe in ("auto", "fir-swt-sphara", "vmd"):
        cleaner = es.fit_files(tmp_path / "in", tmp_path / f"{recipe}.npz", recipe, minutes=2)
        assert "learnt from 120 s in 2 run(s)" in str(cleaner)
        out = tmp_path / recipe
        es.clean_files(tmp_path / "in", out, cleaner=cleaner, format="npz", max_memory="20MB")
        assert_close(es.read(out / "long.npz").data, cleaner.apply(long).data, 1e-6)


def test_a_run_resumes_only_with_the_same_cleaner(cohort, tmp_path):
    first, second = (es.fit(each, "swt") for each in recordings_in(cohort)[:2])
    first.save(tmp_path / "first.npz")
    out = tmp_path / "out"
    es.clean_files(cohort / "a/one.edf", out, cleaner=first)
    assert es.clean_files(cohort / "a", out, cleaner=tmp_path / "first.npz").n_reused == 1
    assert len(json.loads((out / "manifest.json").read_text())["settings"]["cleaner"]) == 64
    page = es.write_report(out).read_text()
    assert "to --cleaner" in page
    assert "to --recipe" not in page
    for other in ({"cleaner": second}, {"recipe": "swt"}):
        with pytest.raises(ValueError, match="different cleaner"):
            es.clean_files(cohort / "a", out, **other)


def test_a_file_that_does_not_fit_fails_alone(cohort, tmp_path):
    one = es.read(cohort / "a/one.edf")
    es.write(replace(one, sfreq=200), cohort / "rate.npz")
    es.write(one.pick(one.ch_names[1:]), cohort / "fewer.npz")
    es.write(replace(one, data=one.data * 1e-6), cohort / "volts.npz")
    result = es.clean_files(cohort, tmp_path / "out", cleaner=es.fit(one))
    causes = {"fewer.npz": "missing", "rate.npz": "200 Hz", "volts.npz": "another unit"}
    assert [file.name for file in result.failed if causes[file.name] in file.error] == [*causes]
    with pytest.raises(ValueError, match=r"rate\.npz: .*200 Hz"):
        es.fit_files([cohort / "a", cohort / "rate.npz"], tmp_path / "c.npz")
    with pytest.raises(ValueError, match=r"volts\.npz: .*another unit"):
        es.fit_files([cohort / "a", cohort / "volts.npz"], tmp_path / "c.npz")
    assert sorted(path.name for path in tmp_path.iterdir()) == ["in", "out"]


def test_fit_goes_on_where_it_stopped(cohort, tmp_path, reads):
    def interrupt(done, _):
        if done == 2:
            raise KeyboardInterrupt

    saved = tmp_path / "cleaner.npz"
    with pytest.raises(KeyboardInterrupt):
        es.fit_files(cohort, saved, "swt", progress=interrupt, n_threads=1)
    assert not saved.exists()
    reads.clear()
    es.fit_files(cohort, saved, "swt")
    assert len(reads) == 2
    content, stamp = saved.read_bytes(), saved.stat().st_mtime_ns
    es.fit_files(cohort, saved, "swt")
    assert (len(reads), saved.stat().st_mtime_ns) == (2, stamp)
    es.fit_files(cohort, saved, "swt", overwrite=True)
    assert saved.read_bytes() == content
    es.write(simulation.subject(9, seconds=12), cohort / "b/three.edf")
    assert "5 run(s)" in str(es.fit_files(cohort, saved, "swt"))


def test_fit_replaces_nothing_unasked(cohort, tmp_path, capsys):
    saved = tmp_path / "cleaner.npz"
    assert cli("fit", cohort / "a", "-o", saved, "--recipe", "swt") == 0
    content = saved.read_bytes()
    assert cli("fit", cohort / "b", "-o", saved, "--recipe", "swt") == 2
    assert cli("fit", cohort / "a", "-o", saved, "--recipe", "dwt") == 2
    assert cli("fit", cohort, "-o", cohort / "a/one.edf", "--overwrite") == 2
    assert cli("fit", cohort, "-o", tmp_path) == 2
    assert cli("fit", cohort, "-o", tmp_path / "x.npz", "--max-memory", "5MB") == 2
    assert "lower minutes" in capsys.readouterr().err
    assert saved.read_bytes() == content
    for flags in (["--recipe", "auto"], ["--set", "notch.freq=60"]):
        assert cli("clean", cohort, "-o", tmp_path / "out", "--cleaner", saved, *flags) == 2


def test_an_unreadable_file_is_left_out_and_told(cohort, tmp_path, capsys):
    (cohort / "broken.edf").write_bytes(b"0       a header that is cut short")
    for _ in range(2):
        assert cli("fit", cohort, "-o", tmp_path / "cleaner.npz", "--quiet") == 1
        assert "broken.edf" in capsys.readouterr().err
    assert "could not be read: broken.edf" in str(es.Cleaner.load(tmp_path / "cleaner.npz"))


def test_few_minutes_are_taken_from_few_files(cohort, tmp_path, reads):
    cleaner = es.fit_files(cohort, tmp_path / "cleaner.npz", "swt", minutes=1)
    assert len(reads) == 2
    assert "from 2 of 4 files" in cleaner.notes[0]


def test_an_excerpt_keeps_its_marks_and_gaps_in_place():
    events = [es.Event(50, 30, "BAD_move"), es.Event(215, 2, "BAD_x"), es.Event(60, 1, "cue")]
    whole = es.Recording(np.arange(3000.0)[None], 10, events=events, gaps=[500, 1500])
    part = excerpt_of(whole, 120)
    np.testing.assert_array_equal(part.data[0], np.r_[450:1050, 1950:2550])
    assert part.events == [es.Event(5, 30, "BAD_move"), es.Event(80, 2, "BAD_x")]
    assert part.gaps == [50, 600]
