"""Runs DuckDB and Spark for the benchmark: one JSON request a line in, one reply a line out."""

import functools
import glob
import json
import os
import sys
import sysconfig

replies = os.fdopen(os.dup(1), "w")
os.dup2(2, 1)


@functools.cache
def duckdb_database():
    import duckdb

    database = duckdb.connect(config={"autoinstall_known_extensions": False})
    for path in glob.glob(f"{sysconfig.get_path('purelib')}/duckdb_extension_*/**/*.duckdb_extension", recursive=True):
        database.execute(f"LOAD '{path}'")
    return database


@functools.cache
def spark_session():
    from pyspark.sql import SparkSession

    builder = SparkSession.builder.master("local[*]")
    settings = {
        "spark.driver.extraClassPath": f"{sys.argv[1]}/*",
        "spark.driver.memory": "4g",
        "spark.ui.enabled": "false",
        "spark.sql.session.timeZone": "UTC",
    }
    for name, value in settings.items():
        builder = builder.config(name, value)
    session = builder.getOrCreate()
    session.range(1000).count()
    return session


def run_duckdb(sql):
    connection = duckdb_database().cursor()
    try:
        connection.execute(sql)
    finally:
        attached = "SELECT database_name FROM duckdb_databases() WHERE type <> 'duckdb'"
        for (name,) in connection.execute(attached).fetchall():
            connection.execute(f"DETACH {name}")


def run_spark(read, write):
    frame = spark_session().read.format(read.pop("format")).options(**read).load()
    frame.write.format(write.pop("format")).mode(write.pop("mode")).options(**write).save()


for line in sys.stdin:
    request = json.loads(line)
    try:
        if "warm" in request:
            {"duckdb": duckdb_database, "spark": spark_session}[request["warm"]]()
        elif "duckdb" in request:
            run_duckdb(request["duckdb"])
        else:
            run_spark(**request["spark"])
        reply = {}
    except Exception as error:
        reply = {"error": str(error)[:2000]}
    print(json.dumps(reply), file=replies, flush=True)
