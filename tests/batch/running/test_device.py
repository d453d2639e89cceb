"""Runs over files around a GPU, on a stand-in, and in single precision."""

import json
import threading

import numpy as np
import pytest

import eegsieve as es
from eegsieve.backends.placing import NO_WORK, Work
from eegsieve.backends.tensor import vmd_sweeps
from eegsieve.batch.running import cluster, local
from eegsieve.batch.running.job import Job
from eegsieve.checking.workloads import relative_error
from eegsieve.recipes.engine import batches
from eegsieve.recipes.engine.pieces import Piece
from fake_gpu import fake_gpu
from support import NAMES, assert_close, cli

BROKEN = "CUDA error: an illegal memory access was encountered"
PATIENCE = 20  # seconds, after which a stage that waits for another has waited in vain


class Stages:
    """Holds up the second computation until a read and a write are under way beside it."""

    def __init__(self, monkeypatch, read, compute, write):
        self.counts = dict.fromkeys(("read", "compute", "write"), 0)
        self.changed, self.have_met = threading.Condition(), False
        for stage, (owner, name) in zip(self.counts, (read, compute, write), strict=True):
            monkeypatch.setattr(owner, name, self._counted(stage, getattr(owner, name)))

    def _counted(self, stage, function):
        def call(*arguments, **options):
            with self.changed:
                self.counts[stage] += 1
                self.changed.notify_all()
                if (stage, self.counts[stage]) in (("compute", 2), ("write", 1)):
                    self.have_met = self.changed.wait_for(self._are_all_busy, PATIENCE)
            return function(*arguments, **options)

        return call

    def _are_all_busy(self):
        return all(map(int.__ge__, self.counts.values(), (3, 2, 1)))


@pytest.mark.parametrize("are_long", [False, True])
def test_files_are_read_and_written_while_the_card_computes(
    are_long, cohort, tmp_path, monkeypatch
):
    expected = es.clean_files(cohort, tmp_path / "cpu", "fir-sphara", device="cpu")
    monkeypatch.setattr(local, "_GPU_BATCH_BYTES", 1)
    monkeypatch.setattr(local, "_LONG_BYTES", 1 if are_long else 2**28)
    stages = Stages(monkeypatch, (Job, "read"), (Job, "process"), (Job, "write"))
    with fake_gpu(monkeypatch) as card:
        run = es.clean_files(cohort, tmp_path / "gpu", "fir-sphara")
    assert stages.have_met
    assert len(card.pinned) <= 4
    for file in run.files:
        assert file.device == "cuda"
        assert_close(*(es.read(each.folder / file.output).data for each in (run, expected)), 1e-6)


def test_the_rows_of_one_recording_overlap_too(recording, monkeypatch):
    expected = es.clean(recording, "butterworth").data
    monkeypatch.setattr(batches, "GPU_VALUES", 4 * recording.n_times)
    stages = Stages(monkeypatch, (Piece, "samples"), (batches, "run_steps"), (Piece, "put"))
    with fake_gpu(monkeypatch):
        assert_close(es.clean(recording, "butterworth", device="cuda").data, expected)
    assert stages.have_met


def test_a_recording_that_goes_in_passes_gives_the_same(recording, monkeypatch):
    expected = es.clean(recording, "fir-swt-sphara").data
    monkeypatch.setattr(batches, "GPU_VALUES", recording.n_times)
    monkeypatch.setattr("eegsieve.recording.workspace.UNIT_VALUES", 4 * recording.n_times)
    with fake_gpu(monkeypatch):
        assert_close(es.clean(recording, "fir-swt-sphara", device="cuda").data, expected)


@pytest.mark.parametrize(
    "run",
    [
        lambda *given: es.clean_files(*given, "butterworth"),
        lambda *given: es.clean_files(*given, [es.steps.Resample(new_sfreq=100), es.steps.Fir()]),
        lambda *given: es.decompose_files(*given, n_modes=2, recipe="butterworth"),
        lambda inputs, out: es.compare(inputs, ["butterworth"], out=out),
    ],
    ids=["clean", "resample", "decompose", "compare"],
)
@pytest.mark.filterwarnings("ignore:The GPU")
def test_a_card_that_has_failed_is_not_tried_again(run, cohort, tmp_path, monkeypatch):
    monkeypatch.setattr(local, "_GPU_BATCH_BYTES", 1)
    with fake_gpu(monkeypatch, fft_error=BROKEN) as card:
        files = run(cohort, tmp_path / "out").files
    assert card.waits.count("failure") == 1
    assert [file.status for file in files] == ["done"] * 4
    assert [file.device for file in files[1:]] == ["cpu"] * 3
    assert [sum(BROKEN in note for note in file.notes) for file in files] == [1] * 4


def test_a_named_card_that_fails_is_an_error_for_each_file(cohort, tmp_path, monkeypatch):
    with fake_gpu(monkeypatch, fft_error=BROKEN):
        run = es.clean_files(cohort, tmp_path / "out", "butterworth", device="cuda")
    assert ["--device auto" in file.error for file in run.failed] == [True] * 4


def test_each_worker_gets_its_own_gpu_and_share_of_the_cores(monkeypatch):
    hosts = {"w": "first", "x": "second", "y": "first", "z": "first"}
    seats = cluster.seats_of({n: {"name": n, "host": h, "nthreads": 1} for n, h in hosts.items()})
    monkeypatch.setattr(cluster, "count_gpus", lambda: 2)

    def share(name, device="auto", work=Work(1e6), run="one"):  # noqa: B008
        return cluster.share_of({"device": device}, work, seats[name], 12, run)

    assert [(share(name)["device"], share(name)["n_threads"]) for name in hosts] == [
        ("cuda:0", 4),
        ("cuda:0", 12),
        ("cuda:1", 4),
        ("cuda:0", 4),
    ]
    assert share("y", "cpu")["device"] == share("y", work=NO_WORK)["device"] == "cpu"
    assert share("y", "cuda", NO_WORK)["device"] == "cuda:1"
    share("y")["device"].failure = "It failed."
    assert [share("y", run=run)["device"].failure for run in ("one", "two")] == ["It failed.", None]


def test_a_worker_without_a_gpu_falls_back_and_says_so(cohort, tmp_path, monkeypatch):
    monkeypatch.setenv("CUDA_VISIBLE_DEVICES", "")
    with cluster.connected(None, None, 1) as client:
        run = es.clean_files(cohort, tmp_path / "out", "swt", device="cuda", client=client)
    note = "Its worker has no GPU 'cuda', so the CPU did the work."
    assert [(f.status, f.device, f.notes.count(note)) for f in run.files] == [
        ("done", "cpu", 1)
    ] * 4


@pytest.fixture
def real_file(eeg, tmp_path):
    es.write(es.Recording(eeg[:, :5000], 500, NAMES), tmp_path / "in/rest.npz")
    return tmp_path / "in/rest.npz"


@pytest.mark.parametrize(
    ("recipe", "tolerance"),
    [("butterworth", 1e-6), ("fir-swt-sphara", 1e-5), ("auto", 1e-4), ("vmd", 1e-3)],
)
@pytest.mark.parametrize("max_memory", [None, "4MB"])
def test_single_precision(recipe, tolerance, max_memory, backend, real_file, tmp_path):
    def cleaned(name, **options):
        run = es.clean_files(real_file, tmp_path / name, recipe, format="npz", **options)
        return es.read(run.folder / run.files[0].output).data

    single = cleaned("single", precision="float32", max_memory=max_memory, **backend)
    assert 1e-9 < relative_error(single, cleaned("double")) < tolerance


@pytest.mark.parametrize("solver", ["admm", "direct"])
def test_torch_then_sweeps_in_float32(solver, real_file, tmp_path, monkeypatch):
    kinds, sweep = set(), vmd_sweeps.Sweeper.sweep

    def watched(sweeper):
        sweep(sweeper)
        kinds.add(str(sweeper.state.gains.dtype))

    def modes(name, **options):
        given = {"solver": solver, "channels": NAMES[:3], "format": "npz", "n_modes": 3}
        run = es.decompose_files(real_file, tmp_path / name, **given, **options)
        return es.read(run.folder / run.files[0].output).data

    monkeypatch.setattr(vmd_sweeps.Sweeper, "sweep", watched)
    single = modes("single", precision="float32", backend="torch")
    assert kinds == {"torch.float32"}
    assert relative_error(single, modes("double")) < {"admm": 3e-3, "direct": 1e-5}[solver]


def test_a_folder_keeps_to_one_precision(cohort, tmp_path, capsys):
    words = "clean", cohort, "-o", tmp_path / "out", "--recipe", "swt", "--no-report"
    assert cli(*words, "--precision", "float32") == 0
    manifest = json.loads((tmp_path / "out/manifest.json").read_text())
    assert manifest["settings"]["precision"] == "float32"
    assert np.isfinite(es.read(tmp_path / "out/a/one_raw.fif").data).all()
    assert cli(*words) != 0
    assert "different precision" in capsys.readouterr().err
    with pytest.raises(ValueError, match="float64, float32"):
        es.clean_files(cohort, tmp_path / "other", precision="half")
