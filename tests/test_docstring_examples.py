"""The examples in the docstrings of the public API run, and print what they show."""

import doctest
import inspect

import pytest

import holterqc
from holterqc_flows import batch, flows, settings
from holterqc_flows.demo import simulate
from holterqc_storage import reader_api
from holterqc_storage.stores import quality_store

PUBLIC = {
    f"{module.__name__}.{name}": getattr(module, name)
    for module in (holterqc, reader_api)
    for name in module.__all__
    if callable(getattr(module, name))
}


def examples_in(name, documented):
    return [found for found in doctest.DocTestFinder().find(documented, name) if found.examples]


OF_FLOWS = {module.__name__: module for module in (batch, flows, settings, simulate)}
EXAMPLES = [found for name, each in (PUBLIC | OF_FLOWS).items() for found in examples_in(name, each)]


@pytest.mark.parametrize("name", PUBLIC)
def test_a_public_name_has_an_example_that_runs(name):
    examples = doctest.DocTestParser().get_examples(PUBLIC[name].__doc__ or "")
    assert any(not example.options.get(doctest.SKIP) for example in examples)


@pytest.mark.parametrize("name", [name for name, each in PUBLIC.items() if inspect.isfunction(each)])
def test_a_public_function_describes_every_parameter(name):
    described = inspect.getdoc(PUBLIC[name])
    assert [each for each in inspect.signature(PUBLIC[name]).parameters if f"\n{each} : " not in described] == []


@pytest.mark.parametrize("name", OF_FLOWS)
def test_every_example_in_a_module_is_collected(name):
    collected = sum(len(found.examples) for found in examples_in(name, OF_FLOWS[name]))
    assert collected == inspect.getsource(OF_FLOWS[name]).count(">>> ")


@pytest.mark.parametrize("example", EXAMPLES, ids=lambda example: example.name)
def test_an_example_prints_what_it_shows(example, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    if example.name == "holterqc.open_quality":  # it needs a stored result, and a real run would start a server
        quality = holterqc.assess(simulate.Simulation(duration_s=30).signal(), 250)
        quality_store.write_quality("results/recordings/night/quality.zarr", quality)
    report = []
    result = doctest.DocTestRunner(verbose=False, optionflags=doctest.ELLIPSIS).run(example, out=report.append)
    assert not result.failed, "".join(report)
