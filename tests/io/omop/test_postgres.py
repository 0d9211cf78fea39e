"""Passwords, privileges and lost connections, on a real server."""

import pickle
import time
from concurrent.futures import ThreadPoolExecutor

import pytest

from sccsjax.errors import InputError
from sccsjax.io.omop.database import PASSWORD_VARIABLE, Database
from sccsjax.io.omop.opening import opened
from sccsjax.io.omop.queries import days_in_use, read_cases
from sccsjax.io.omop.rows import Selection
from tests.io.omop.awkward import DRUG, OUTCOME, as_tables, assert_cases_agree, awkward_frames
from tests.omop_sources import free_port

FRAMES = awkward_frames()
TABLES = as_tables(FRAMES)


def refusal(step, message, secret):
    with pytest.raises(InputError, match=message) as raised:
        step()
    assert secret not in repr(raised.value)
    assert (raised.value.__cause__, raised.value.__context__) == (None, None)


@pytest.mark.parametrize(
    "omop",
    [
        "postgresql://me:hunter2@127.0.0.1/cdm",
        "postgresql://me:hunter2/#?@127.0.0.1/cdm",
        "postgresql://me@127.0.0.1/cdm?password=hunter2",
        "postgresql://me@127.0.0.1/cdm?sslmode=require&%70assword=hunter2",
        "postgresql://me@127.0.0.1/cdm?sslpassword=hunter2",
        "postgresql://me%3Ahunter2@127.0.0.1/cdm",
        "postgresql://me:hunter2",
        "postgresql:/me:hunter2@127.0.0.1/cdm",
        "me:hunter2@127.0.0.1/cdm",
        "mysql://me:hunter2@127.0.0.1/cdm",
        "host=127.0.0.1 password=hunter2",
    ],
)
def test_a_password_in_the_url_is_refused_and_not_echoed(omop):
    refusal(lambda: Database(omop), "must not hold a password|URL in omop cannot be read", "hunter2")


def test_the_password_comes_from_the_environment(postgres, monkeypatch):
    database = Database(postgres.load({"drug_era": TABLES["drug_era"]}) + "?sslmode=disable")
    expected = days_in_use(database, DRUG)
    assert postgres.password.encode() not in pickle.dumps(database)
    assert (database.description.split("/")[2], database.files) == (f"127.0.0.1:{postgres.port}", ())
    monkeypatch.setenv("PGPASSWORD", postgres.password)
    monkeypatch.setenv(PASSWORD_VARIABLE, "hunter2")
    refusal(lambda: days_in_use(database, DRUG), f"authentication failed.*{PASSWORD_VARIABLE}", "hunter2")
    monkeypatch.delenv(PASSWORD_VARIABLE)
    assert days_in_use(database, DRUG) == expected


def test_a_server_that_is_down_and_a_database_that_is_not_there(postgres):
    down = Database(f"postgresql://me@127.0.0.1:{free_port()}/cdm")
    refusal(lambda: days_in_use(down, DRUG), "cannot connect.*that the server is running", postgres.password)
    refusal(lambda: days_in_use(Database(postgres.url("cdm")), DRUG), '"cdm" does not exist', postgres.password)


@pytest.mark.slow
def test_a_reader_needs_only_to_select_and_cohorts_may_have_their_own_schema(postgres):
    url = postgres.load({name: table for name, table in TABLES.items() if name != "cohort"}, "cdm")
    postgres.load({"mine": TABLES["cohort"]}, "results", url)
    database = Database(url.replace(postgres.user, "reader"), "cdm", "mine", "results")
    selection = Selection((OUTCOME,), nesting=9)
    with postgres.connect(url) as owner:
        owner.execute(f"CREATE ROLE reader LOGIN PASSWORD '{postgres.password}'")
        owner.execute(f"REVOKE TEMPORARY ON DATABASE {owner.info.dbname} FROM PUBLIC")
        refusal(lambda: read_cases(database, selection), "permission denied for schema", postgres.password)
        owner.execute("GRANT USAGE ON SCHEMA cdm, results TO reader")
        owner.execute("GRANT SELECT ON ALL TABLES IN SCHEMA cdm, results TO reader")
        assert_cases_agree(read_cases(database, selection), FRAMES, selection)
        owner.execute("REVOKE SELECT ON cdm.concept FROM reader")
        with pytest.warns(UserWarning, match="without their names.*permission denied"):
            assert read_cases(database, selection).names == {}


def test_the_transaction_is_read_only(postgres):
    with opened(Database(postgres.url())) as tables, pytest.raises(InputError, match="in a read-only transaction"):
        tables.connection.guarded(lambda: tables.connection._driver.execute("CREATE TABLE mine (id int)"))


def test_a_connection_that_is_lost_during_the_query(postgres):
    url = postgres.load({"drug_era": TABLES["drug_era"]})
    end = "SELECT pg_terminate_backend(pid) FROM pg_locks WHERE NOT granted"
    with ThreadPoolExecutor() as pool, postgres.connect(url) as owner, owner.transaction():
        owner.execute("LOCK TABLE drug_era")  # which holds the query up until its connection is ended
        reading = pool.submit(days_in_use, Database(url), DRUG)
        while not reading.done() and not owner.execute(end).fetchall():
            time.sleep(0.02)
        refusal(reading.result, "the connection to postgresql://127.0.0.1.* was lost", postgres.password)
