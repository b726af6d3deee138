import json
import pickle
from pathlib import Path

import numpy as np
import pytest
import safetensors
import safetensors.numpy
import torch
from hypothesis import given, settings
from hypothesis import strategies as st

import fbdev
from fbdev import wirings
from fbdev.checkpoint import read_notes

VERSION_1 = Path(__file__).parent / "fixtures" / "version-1.safetensors"
PROBLEM = fbdev.Portfolio(
    np.diag([1.0, 2.0, 3.0]), [0.3, 0.2, 0.1], [0.2, 0.3, 0.5], 1, 6, 1e-3, 1e-3
)
FUZZ = settings(max_examples=150, deadline=None, derandomize=True, database=None)


def iterates(solver):
    return solver.solve(PROBLEM, 0, 5, record=True).trace.x


def rewritten(path, change):
    with safetensors.safe_open(VERSION_1, "numpy") as stored:
        metadata, tensors = stored.metadata(), safetensors.numpy.load_file(VERSION_1)
    change(metadata, tensors)
    safetensors.numpy.save_file(tensors, path, metadata)
    return path


def test_a_version_1_file_still_gives_the_iterates_that_it_gave():
    expected = read_notes(VERSION_1)["iterates"]
    np.testing.assert_allclose(iterates(fbdev.load(VERSION_1)), expected, atol=1e-7)


@pytest.mark.parametrize(
    "solver",
    [
        fbdev.Solver(
            "sfb+", [0.5, 0.7], 2.0, xi=0.5, policy=fbdev.Momentum(0.1), safeguard="scale"
        ),
        fbdev.Solver(wirings.ring(3, 2), theta=2.0, relative=True, policy=fbdev.Anderson(3, 1e-3)),
        fbdev.Solver(fbdev.Solver(scale=3.0).solve(PROBLEM, record=True).trace.scheme),
        fbdev.load(VERSION_1),
    ],
)
def test_a_saved_solver_comes_back_whole(tmp_path, solver):
    fbdev.save(solver, tmp_path / "saved")
    np.testing.assert_array_equal(iterates(fbdev.load(tmp_path / "saved")), iterates(solver))


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        (lambda metadata, _: metadata.update(version="2"), "upgrade"),
        (lambda metadata, _: metadata.pop("format"), "not an fbdev checkpoint"),
        (lambda metadata, _: metadata.update(solver="{"), "damaged"),
        (lambda metadata, _: metadata.update(policy='{"kind": "os.system"}'), "damaged"),
        (lambda _, tensors: tensors.pop("policy.layers.1.bias"), "do not match"),
        (lambda _, tensors: tensors["policy.layers.1.bias"].fill(np.nan), "finite"),
    ],
)
def test_foreign_newer_and_damaged_files_are_named(tmp_path, change, cause):
    with pytest.raises(fbdev.CheckpointError, match=cause):
        fbdev.load(rewritten(tmp_path / "changed", change))


def test_numpy_numbers_are_saved_and_wrong_arguments_are_named(tmp_path):
    solver, path = fbdev.Solver(policy=fbdev.Anderson(np.int64(5))), tmp_path / "solver"
    fbdev.save(solver, path, {"score": np.float32(0.5)})
    assert (fbdev.load(path), read_notes(path)) == (solver, {"score": 0.5})
    with pytest.raises(fbdev.InputError, match="then a path"):
        fbdev.save(path, solver)
    with pytest.raises(fbdev.InputError, match=r"nn\.Module"):
        fbdev.load(path, policy=fbdev.Anderson())


def test_a_missing_file_lists_the_shipped_names():
    with pytest.raises(fbdev.CheckpointError, match=r"fast-agbf.*fast-agfb"):
        fbdev.load("fast-agbf")


def test_a_network_for_another_splitting_is_refused_by_both_engines():
    capped = fbdev.Portfolio(np.eye(2), 0.0, [0.5, 0.5], max_turnover=0.1)
    for engine in ("numba", "torch"):
        with pytest.raises(fbdev.CheckpointError, match="3 resolvents"):
            fbdev.load(VERSION_1).solve(capped, engine=engine)


def test_loading_runs_no_code_from_the_file(tmp_path):
    class Touch:
        def __reduce__(self):
            return Path.touch, (tmp_path / "touched",)

    torch.save({"fbdev": Touch()}, tmp_path / "zipped.ckpt")
    (tmp_path / "plain.ckpt").write_bytes(pickle.dumps(Touch()))
    for name in ("zipped.ckpt", "plain.ckpt"):
        with pytest.raises(fbdev.CheckpointError):
            fbdev.load(tmp_path / name)
    assert not (tmp_path / "touched").exists()


def assert_refused_or_right(path):
    try:
        solution = fbdev.load(path).solve(PROBLEM, max_iterations=500)
    except fbdev.InputError:
        return
    assert not solution.converged or np.allclose(solution.x, fbdev.solve(PROBLEM).x, atol=1e-6)


@FUZZ
@given(st.integers(0, 1200), st.binary(max_size=4), st.none() | st.integers(0, 5000))
def test_changed_and_truncated_bytes(tmp_path_factory, position, noise, length):
    content = bytearray(VERSION_1.read_bytes())
    content[position : position + len(noise)] = noise
    (path := tmp_path_factory.getbasetemp() / "bytes").write_bytes(content[:length])
    assert_refused_or_right(path)


JSON = st.recursive(
    st.none() | st.booleans() | st.integers() | st.floats() | st.text(max_size=5),
    lambda inner: (
        st.lists(inner, max_size=3) | st.dictionaries(st.text(max_size=3), inner, max_size=2)
    ),
    max_leaves=4,
)


@FUZZ
@given(st.sampled_from(["solver", "policy"]), st.integers(0, 7), JSON)
def test_any_value_in_any_setting(tmp_path_factory, section, index, value):
    def change(metadata, _):
        stored = json.loads(metadata[section])
        metadata[section] = json.dumps(stored | {sorted(stored)[index]: value})

    assert_refused_or_right(rewritten(tmp_path_factory.getbasetemp() / "settings", change))
