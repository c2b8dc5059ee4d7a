import pytest

from tamis_worker.settings import Settings
from tamis_worker.store import Store


@pytest.fixture(scope="session")
def new_database():
    from tests.support.cluster import postgresql

    with postgresql() as make:
        yield make


@pytest.fixture(params=["sqlite", pytest.param("postgresql", marks=pytest.mark.cluster)])
def settings(request, tmp_path):
    url = request.getfixturevalue("new_database")() if request.param == "postgresql" else None
    return Settings(data_dir=tmp_path, database_url=url, max_queue=200, max_attempts=3, cores=2)


@pytest.fixture
def store(settings):
    opened = Store(settings, durable=False)
    yield opened
    opened.close()
