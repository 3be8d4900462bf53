"""What a type checker and `help()` show of the public interface."""

import inspect
import os
import pydoc
import subprocess
import sys
import typing

import pytest

import npi_fast as npi
from npi_fast.arrays import overloads
from tests.support import ROOT
from tests.test_interface import public_objects

LONGEST_HELP_LINE = 180  # the names and defaults of a dozen arguments
TYPED_AS = {
    overloads.OneBound: [npi.lower, npi.upper, npi.lower_failure, npi.upper_failure],
    overloads.BothBounds: [npi.bounds],
    overloads.Bayes: [npi.bayes],
    overloads.PlugIn: [npi.plug_in],
    overloads.EventBounds: [npi.event_bounds],
    overloads.MinTests: [npi.min_tests],
    overloads.MinComponents: [npi.min_components],
    overloads.MaxFailures: [npi.max_failures],
    overloads.MaxRequired: [npi.max_required],
    overloads.SystemBounds: [npi.Network.bounds, npi.Network.failure_bounds],
    overloads.Limits: [npi.support_limits],
    overloads.BuehlerLimit: [npi.buehler_lower, npi.buehler_upper],
    overloads.ProfileLikelihood: [npi.profile_likelihood],
}


@pytest.mark.slow
def test_mypy_sees_numbers_for_numbers_and_arrays_for_arrays(tmp_path):
    """With a user's settings, not the project's."""
    options = ["--strict", "--config-file=", "--follow-imports=silent", f"--cache-dir={tmp_path}"]
    done = subprocess.run(
        [sys.executable, "-m", "mypy", *options, str(ROOT / "tests" / "typed_program.py")],
        capture_output=True,
        text=True,
        cwd=ROOT,
        env={**os.environ, "MYPYPATH": str(ROOT / "kernels")},
    )
    assert done.stdout.startswith("Success"), done.stdout + done.stderr


def parameters(function):
    found = inspect.signature(function).parameters.values()
    return [(parameter.name, parameter.kind) for parameter in found if parameter.name != "self"]


@pytest.mark.parametrize("protocol", TYPED_AS)
def test_overloads_have_the_parameters_of_their_functions(protocol):
    def name_only(): ...

    name_only.__module__, name_only.__qualname__ = (
        protocol.__module__,
        f"{protocol.__name__}.__call__",
    )
    forms = typing.get_overloads(name_only)
    assert len(forms) > 1
    for function in TYPED_AS[protocol]:
        assert [parameters(form) for form in forms] == [parameters(function)] * len(forms)


@pytest.mark.parametrize("path", dict(public_objects()))
def test_help_has_short_lines(path):
    text = pydoc.render_doc(pydoc.locate(path), renderer=pydoc.plaintext)
    assert max(map(len, text.splitlines())) <= LONGEST_HELP_LINE


def test_help_shows_every_argument_and_the_annotations_remain():
    line = "lower(n, s=..., m=..., k=..., *, failures=..., spares=..., log=False, invalid='raise', "
    assert line in pydoc.render_doc(npi.lower, renderer=pydoc.plaintext)
    assert typing.get_type_hints(npi.lower)["log"] is bool
