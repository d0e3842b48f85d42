"""The public surface is a promise: names, the order of positional arguments, and defaults."""

import inspect

import pytest
import xarray as xr

import xsmooth

#: What each function takes. Arguments may be added, but none of these may go or change.
SIGNATURES = {
SIGS
}


def written_out(function):
    """The signature without its annotations."""
    signature = inspect.signature(function)
    bare = [p.replace(annotation=p.empty) for p in signature.parameters.values()]
    return str(inspect.Signature(bare))[1:-1]


def test_all_public_names_are_pinned():
    public = {*xsmooth.__all__, *(f"simulate.{name}" for name in xsmooth.simulate.__all__)}
    assert public == {*SIGNATURES, "simulate"}


@pytest.mark.parametrize("name", SIGNATURES)
def test_signature(name):
    module, _, function = name.rpartition(".")
    assert written_out(getattr(xsmooth.simulate if module else xsmooth, function)) == SIGNATURES[name]


@pytest.mark.parametrize("name", [name for name in SIGNATURES if "." not in name])
def test_the_accessor_takes_the_same_arguments(name):
    after_the_data = SIGNATURES[name].partition(", ")[2].removeprefix("/, ")
    assert written_out(getattr(xr.DataArray().smooth, name)) == after_the_data
    assert hasattr(xr.Dataset().smooth, name) == (name != "plot")
