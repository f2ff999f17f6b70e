"""Every public name says what it takes and gives, and its example is true."""

import dataclasses
import doctest
import inspect
import re

import matplotlib.pyplot as plt
import pytest

import bayescale as bs
from bayescale.theory.classical import Classical
from bayescale.theory.variogram_base import Bounded, Variogram

CLASSES = [bs.Field, bs.TPV, bs.Power, bs.Fit, Variogram, Bounded, Classical]
METHODS = [
    method
    for owner in CLASSES
    for name, method in vars(owner).items()
    if inspect.isfunction(method) and not name.startswith("_")
]
PUBLIC = [*(getattr(bs, name) for name in bs.__all__), *METHODS]
#: Users are handed these, and never call them.
NOT_CALLED = [bs.InputError, bs.Fit]


def name(public):
    return public.__qualname__


def section(public, title):
    found = re.search(rf"^{title}\n-+\n(.*?)(?=\n\n\w+\n-+\n|\Z)", inspect.getdoc(public), re.MULTILINE | re.DOTALL)
    return found[1] if found else ""


@pytest.mark.parametrize("public", [public for public in PUBLIC if public not in NOT_CALLED], ids=name)
def test_every_parameter_and_the_result_are_described(public):
    signature = inspect.signature(public)
    headings = [line for line in section(public, "Parameters").splitlines() if not line.startswith(" ")]
    described = {heading.lstrip("*") for heading in headings}  # one to an entry, or the manual mixes their defaults
    if inspect.isfunction(public):
        assert described == set(signature.parameters) - {"self"}
        assert bool(section(public, "Returns")) == (signature.return_annotation is not None)
    elif dataclasses.is_dataclass(public):
        assert described == set(signature.parameters)
    else:  # a PyMC distribution, whose signature is PyMC's own
        assert {"name"} < described


@pytest.mark.extra
@pytest.mark.parametrize("public", [public for public in PUBLIC if public is not bs.Fit.to_dict], ids=name)
def test_the_example_gives_what_it_shows(public):
    example = doctest.DocTestParser().get_doctest(section(public, "Examples"), {}, name(public), None, None)
    failed, attempted = doctest.DocTestRunner().run(example)
    plt.close("all")
    assert attempted and not failed
