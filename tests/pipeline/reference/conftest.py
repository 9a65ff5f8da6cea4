import pytest

from holterqc.reference.datasets import PublicData


@pytest.fixture(scope="package")
def public(data):
    return PublicData(data)
