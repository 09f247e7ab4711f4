import json
import shutil
import tarfile

import pytest

from tests.released.freeze import HERE, RELEASES


@pytest.fixture(params=RELEASES)
def release(request):
    return request.param


@pytest.fixture(scope="session")
def unpacked(tmp_path_factory):
    folders = {}

    def unpack(release):
        if release not in folders:
            folders[release] = tmp_path_factory.mktemp(release)
            with tarfile.open(HERE / f"{release}.tar.xz") as archive:
                archive.extractall(folders[release], filter="data")
        return folders[release]

    return unpack


@pytest.fixture
def old(release, unpacked, tmp_path):
    """A copy of a state folder that the release wrote, and what the release answered about it."""

    def copy(name):
        frozen = unpacked(release)
        return shutil.copytree(frozen / name, tmp_path / name), json.loads((frozen / f"{name}.json").read_text())

    return copy
