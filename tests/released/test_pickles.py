"""Objects that were pickled before some of their fields existed."""

import pickle
from dataclasses import replace

import eegsieve as es
from support import assert_close


def test_a_recording_and_a_step_from_before_references_were_kept(recording, tmp_path):
    header, step = replace(recording._header), es.steps.Rereference()
    for name in ("references", "stored_reference", "faster"):
        del vars(header)[name]
    del vars(step)["add"]
    old, step = pickle.loads(pickle.dumps((replace(recording, _header=header), step)))
    es.write(es.clean(old, step), tmp_path / "x.npz")
    assert_close(es.read(tmp_path / "x.npz").data, es.rereference(recording.data))
