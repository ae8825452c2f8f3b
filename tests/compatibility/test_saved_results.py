"""Results that earlier versions saved still load. Each folder of `results/` is named after the commit that wrote it."""

import shutil
from functools import cache
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
import xarray as xr

import epigen
from epigen import Result

RESULTS = Path(__file__).parent / "results"
FILES = sorted(path for path in RESULTS.glob("*/*") if path.suffix != ".json")
model = cache(epigen.Model)


@pytest.mark.filterwarnings("ignore::epigen.EpigenWarning")
@pytest.mark.parametrize("path", FILES, ids=lambda path: f"{path.parent.name}-{path.name}")
def test_an_old_file_is_the_result_that_its_settings_give(path, tmp_path):
    saved = Result.load(path)
    solver = model(saved.signature.text).compile(saved.scheme)
    again = (solver.sweep if saved.shape else solver.simulate)([0, 0.5, 1], **saved.settings)
    assert (saved.shape, saved.keys(), saved.states, saved.seed) == (
        again.shape,
        again.keys(),
        again.states,
        again.seed,
    )
    assert np.array_equal(saved.failed, again.failed)
    np.testing.assert_equal([saved.grid, saved.varied], [again.grid, again.varied])
    for name in [*saved, *saved.parameters]:
        np.testing.assert_equal(saved.labels(name), again.labels(name))
    pd.testing.assert_frame_equal(saved.to_pandas(), again.to_pandas(), rtol=1e-12)
    saved.save(tmp_path / "new.nc")
    assert Result.load(tmp_path / "new.nc").to_xarray().identical(saved.to_xarray())
    assert saved.plot().has_data() and saved.scheme in repr(saved)
    plt.close("all")


def test_the_numbers_are_those_in_the_file():
    table = pd.read_csv(RESULTS / "34a8c7c/sweep.csv", dtype=str).astype(float)
    for saved in (Result.load(RESULTS / "34a8c7c/sweep.csv"), Result.load(RESULTS / "34a8c7c/sweep.nc")):
        np.testing.assert_equal(saved["I"].ravel(), table["I"].to_numpy())
        assert saved.failed.tolist() == [[False] * 3, [True] * 3] and saved.parameters["b"](0.5) == 1.5
    labelled = xr.load_dataset(RESULTS / "38bb7db/labels.nc")
    assert Result.load(RESULTS / "38bb7db/labels.csv")["E"].tolist() == labelled["E"].values.tolist()


def test_what_an_old_file_lacks_is_not_made_up():
    saved = Result.load(RESULTS / "34a8c7c/summaries.csv")
    for name in ("t", "steps", "rejections", "evaluations", "negative", "events"):
        with pytest.raises(epigen.ArgumentError, match="does not hold"):
            getattr(saved, name)
    with pytest.raises(epigen.ArgumentError, match="why members failed"):
        _ = Result.load(RESULTS / "34a8c7c/sweep.nc").errors


@pytest.mark.parametrize(
    "change",
    [lambda rows: rows[:-1], lambda rows: rows[:-6], lambda rows: [*rows[:-1], rows[-1][:-2]],
     lambda rows: [rows[0], *rows[:0:-1]], lambda rows: [rows[0].replace(",w,", ",v,"), *rows[1:]]],
    ids=["row", "times", "digit", "sorted", "renamed"],
)  # fmt: skip
def test_an_old_file_that_was_changed_is_refused(change, tmp_path):
    source = RESULTS / "34a8c7c/space_sweep.csv"
    shutil.copy(f"{source}.json", tmp_path)
    (tmp_path / source.name).write_text("".join(change(source.read_text().splitlines(keepends=True))))
    with pytest.raises(epigen.ArgumentError, match="not as it was saved"):
        Result.load(tmp_path / source.name)
