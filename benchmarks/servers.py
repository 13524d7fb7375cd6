"""A throwaway PostgreSQL server and Spark cluster on loopback, for benchmarks and tests."""

import io
import os
import pwd
import secrets
import shutil
import socket
import subprocess
import tempfile
import time
from collections.abc import Iterator, Mapping
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import Any

import pyarrow as pa
from pyarrow import csv

LOOPBACK = "127.0.0.1"
_POSTGRES_TYPES = {
    "int32": "integer",
    "int64": "bigint",
    "double": "float8",
    "bool": "boolean",
    "date32[day]": "date",
    "timestamp[us]": "timestamp",
    "string": "text",
    "large_string": "text",
}


def free_port() -> int:
    with socket.socket() as probe:
        probe.bind((LOOPBACK, 0))
        return int(probe.getsockname()[1])


def postgres_folder() -> Path | None:
    """Where PostgreSQL's server programs are, if they are installed."""
    found = sorted(Path("/usr/lib/postgresql").glob("*/bin/initdb"), key=lambda p: p.parts[-3])
    initdb = found[-1] if found else shutil.which("initdb")
    return Path(initdb).parent if initdb else None


class PostgresServer:
    """Has the roles `admin` and `reader`. The reader is granted nothing but SELECT."""

    def __init__(self) -> None:
        self.port = free_port()
        self.password = secrets.token_hex(12)
        self._admin_password = secrets.token_hex(12)
        self._held = ExitStack()

    def __enter__(self) -> "PostgresServer":
        with ExitStack() as held:
            self._folder = Path(tempfile.mkdtemp(prefix="pg-"))
            held.callback(shutil.rmtree, self._folder)
            self.log = self._folder / "log"
            (self._folder / "password").write_text(self._admin_password)
            # PostgreSQL refuses to run as root.
            self._user = pwd.getpwnam("nobody").pw_uid if os.geteuid() == 0 else None
            if self._user is not None:
                os.chown(self._folder, self._user, -1)
            set_up = "-U admin -A scram-sha-256 --pwfile password -E UTF8 --locale C.UTF-8 -N"
            self._run("initdb", *set_up.split())
            options = (
                f"-p {self.port} -c listen_addresses={LOOPBACK} -c unix_socket_directories='' "
                "-c fsync=off -c timezone=Asia/Kolkata -c datestyle=German"
            )
            self._run("pg_ctl", "start", "-l", "log", "-o", options)
            held.callback(self._run, "pg_ctl", "stop", "-m", "immediate")
            self.execute(
                f"CREATE ROLE reader LOGIN PASSWORD '{self.password}';"
                "REVOKE TEMPORARY ON DATABASE postgres FROM PUBLIC;"
                "ALTER DEFAULT PRIVILEGES GRANT SELECT ON TABLES TO reader;"
                "ALTER DEFAULT PRIVILEGES GRANT USAGE ON SCHEMAS TO reader"
            )
            self._held = held.pop_all()
        return self

    def __exit__(self, *_: object) -> None:
        self._held.close()

    def url(self, schema: str = "public", database: str = "postgres") -> str:
        """The reader's URL."""
        address = f"reader:{self.password}@{LOOPBACK}:{self.port}"
        return f"postgresql://{address}/{database}?options=-csearch_path%3D{schema}"

    def connect(self, database: str = "postgres") -> Any:
        """A connection as `admin`."""
        import psycopg

        return psycopg.connect(
            f"postgresql://admin:{self._admin_password}@{LOOPBACK}:{self.port}/{database}",
            autocommit=True,
        )

    def execute(self, sql: str, database: str = "postgres") -> list[tuple[Any, ...]]:
        with self.connect(database) as connection:
            cursor = connection.execute(sql)
            return list(cursor.fetchall()) if cursor.description else []

    def load(self, schema: str, tables: Mapping[str, pa.Table]) -> str:
        """Copy tables into a new schema, and give the reader's URL for it."""
        with self.connect() as connection:
            connection.execute(f"CREATE SCHEMA {schema}")
            for name, table in tables.items():
                # The CSV writer takes no string views.
                plain = [
                    f.with_type(pa.string()) if f.type == pa.string_view() else f
                    for f in table.schema
                ]
                table = table.cast(pa.schema(plain))
                target = f'{schema}."{name}"'
                columns = (f'"{field.name}" {_postgres_type(field.type)}' for field in table.schema)
                connection.execute(f"CREATE TABLE {target} ({', '.join(columns)})")
                with connection.cursor().copy(f"COPY {target} FROM STDIN (FORMAT csv)") as copy:
                    for batch in table.to_batches(100_000):
                        text = io.BytesIO()
                        csv.write_csv(batch, text, csv.WriteOptions(include_header=False))
                        copy.write(text.getvalue())
                connection.execute(f"ANALYZE {target}")
        return self.url(schema)

    def _run(self, program: str, *arguments: str) -> None:
        subprocess.run(
            [f"{postgres_folder()}/{program}", *arguments, "-D", self._folder / "data"],
            cwd=self._folder,
            user=self._user,
            stdout=subprocess.DEVNULL,
            check=True,
            timeout=120,
        )


def _postgres_type(type: pa.DataType) -> str:
    if pa.types.is_decimal(type):
        return f"numeric({type.precision}, {type.scale})"
    return _POSTGRES_TYPES[str(type)]


@contextmanager
def spark_cluster(n_workers: int) -> Iterator[str]:
    """The URL of a standalone master with workers of one core, each in its own process."""
    import pyspark

    home, port = Path(pyspark.__file__).parent, free_port()
    url = f"spark://{LOOPBACK}:{port}"
    with ExitStack() as held:
        folder = Path(held.enter_context(tempfile.TemporaryDirectory(prefix="spark-")))
        environment = os.environ | {
            "SPARK_HOME": str(home),
            "SPARK_LOCAL_IP": LOOPBACK,
            "SPARK_MASTER_OPTS": "-Dspark.master.rest.enabled=false",
        }

        def launch(name: str, program: str, ready: str, *arguments: object) -> None:
            log = folder / f"{name}.log"
            command = [home / "bin" / "spark-class", f"org.apache.spark.deploy.{program}"]
            process = subprocess.Popen(
                list(map(str, [*command, "--host", LOOPBACK, "--webui-port", 0, *arguments])),
                env=environment,
                stdout=held.enter_context(log.open("w")),
                stderr=subprocess.STDOUT,
            )
            held.callback(process.wait)
            held.callback(process.terminate)
            deadline = time.monotonic() + 180
            while ready not in log.read_text():
                if process.poll() is not None or time.monotonic() > deadline:
                    raise RuntimeError(f"Spark's {name} did not start:\n{log.read_text()}")
                time.sleep(0.2)

        launch("master", "master.Master", "elected leader", "--port", port)
        for number in range(n_workers):
            options = ("--cores", 1, "--memory", "2g", "--work-dir", folder / str(number), url)
            launch(f"worker{number}", "worker.Worker", "Successfully registered", *options)
        yield url
