"""Runs DuckDB and Spark: one JSON request a line in, one reply a line out."""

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


def spark_frame(read):
    reader, kind, predicates = spark_session().read, read.pop("format"), read.pop("predicates", None)
    if predicates:
        properties = {name: str(value) for name, value in read.items() if name not in ("url", "dbtable")}
        return reader.jdbc(read["url"], read["dbtable"], predicates=predicates, properties=properties)
    if "schema" in read:
        reader = reader.schema(read.pop("schema"))
    return reader.format(kind).options(**read).load()


def run_spark(job):
    write = job["write"]
    writer = spark_frame(job["read"]).write.format(write.pop("format")).mode(write.pop("mode", "errorifexists"))
    folders = write.pop("partitionBy", None)
    writer.options(**write).save(partitionBy=folders)


def spark_partitions(read):
    frame = spark_frame(read)
    partitions = [[] for _ in range(frame._jdf.rdd().getNumPartitions())]
    for partition, key in frame.selectExpr("spark_partition_id()", "id").collect():
        partitions[partition].append(key)
    return partitions


def warm(name):
    {"duckdb": duckdb_database, "spark": spark_session}[name]()


REQUESTS = {"warm": warm, "duckdb": run_duckdb, "spark": run_spark, "partitions": spark_partitions}

for line in sys.stdin:
    [(name, argument)] = json.loads(line).items()
    try:
        reply = {"value": REQUESTS[name](argument)}
    except Exception as error:
        reply = {"error": str(error)[:2000]}
    print(json.dumps(reply), file=replies, flush=True)
