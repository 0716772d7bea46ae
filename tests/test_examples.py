"""The examples in docstrings run, and give what they show."""

import doctest
from importlib import import_module

import pytest

from tests.test_layers import ROOT, SOURCES

WITH_EXAMPLES = sorted(
    ".".join(["ddotd", *path.relative_to(ROOT).with_suffix("").parts]).removesuffix(".__init__")
    for path in SOURCES
    if ">>> " in path.read_text(encoding="utf-8")
)


@pytest.mark.parametrize("module", WITH_EXAMPLES)
def test_the_examples_run(module):
    outcome = doctest.testmod(import_module(module), optionflags=doctest.NORMALIZE_WHITESPACE)
    assert outcome.attempted and not outcome.failed
