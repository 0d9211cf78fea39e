import pytest

from sccsjax.io.omop.database import Database
from tests.omop_sources import write_as


@pytest.fixture
def stored(request, tmp_path):
    """Stores Arrow tables as a kind of source. The server is started only for a test that needs it."""

    def store(kind, tables, **settings):
        server = request.getfixturevalue("postgres") if kind == "postgresql" else None
        return Database(write_as(kind, tables, tmp_path, server, settings.get("schema")), **settings)

    return store
