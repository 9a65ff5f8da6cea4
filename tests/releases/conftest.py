import pytest

from support.releases import FOLDERS, recorded_by, unpack


@pytest.fixture(params=FOLDERS)
def release(request):
    return request.param


@pytest.fixture
def recorded(release):
    return recorded_by(release)


@pytest.fixture
def site(tmp_path, release):
    return unpack(release, tmp_path.resolve() / "site")
