from pathlib import Path

import pytest
import xarray as xr

from xsmooth import cli


@pytest.fixture
def command(tmp_path, monkeypatch):
    """Run the command in an empty folder, and return the estimates that it wrote.

    Drawing takes longer than all the rest, so it is done only on request.
    """
    monkeypatch.chdir(tmp_path)

    def run(*arguments, draw=False):
        for earlier in Path("output").glob("*.nc"):
            earlier.unlink()
        monkeypatch.setattr(cli.output, "can_draw", lambda: draw)
        cli.run([str(argument) for argument in arguments])
        (result,) = Path("output").glob("*_smoothness.nc")
        if draw:
            from matplotlib.image import imread

            assert imread(result.with_suffix(".png")).std() > 0.02
        return xr.load_dataset(result)

    return run
