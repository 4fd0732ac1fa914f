"""Reads and writes the test's files with pyarrow or Spark. Takes a JSON list of tasks, and prints a result for each."""

import datetime
import decimal
import json
import sys

UTC = datetime.timezone.utc
ROWS = [
    {"id": 1, "note": "", "price": decimal.Decimal("-0.0000000001"), "day": datetime.date(1955, 6, 15),
     "at": datetime.datetime(1969, 12, 31, 23, 59, 58, 999000, UTC), "ok": True, "big": 9007199254740993},
    {"id": 2, "note": None, "price": None, "day": None, "at": None, "ok": None, "big": None},
    {"id": 3, "note": '주문, "a" \\ b', "price": decimal.Decimal("1234567890123456789012345678.5"), "day": datetime.date(2024, 2, 29),
     "at": datetime.datetime(2024, 6, 1, 12, 0, 0, 123456, UTC), "ok": False, "big": -1},
]
SCHEMA = "id INT, note STRING, price DECIMAL(38,10), day DATE, at TIMESTAMP, ok BOOLEAN, big BIGINT"


def spelled(value):
    if isinstance(value, datetime.datetime):
        return value.replace(tzinfo=None).isoformat(" ") + "+00"
    if isinstance(value, decimal.Decimal):
        # PySpark hands over a small value with extra zeros.
        return format(decimal.Context(prec=38, traps=[decimal.Inexact]).quantize(value, decimal.Decimal("1e-10")), "f")
    return None if value is None else str(int(value)) if isinstance(value, bool) else str(value)


def with_pyarrow(task):
    import pyarrow as pa
    from pyarrow import csv, dataset, orc, parquet
    from pyarrow import json as ndjson

    types = [pa.int32(), pa.string(), pa.decimal128(38, 10), pa.date32(), pa.timestamp("us", "UTC"), pa.bool_(), pa.int64()]
    schema = pa.schema(zip(ROWS[0], types))
    form, path, options = task["format"], task["path"], task.get("options", {})
    if "table" in task:
        parquet.write_table(eval(task["table"], {"pa": pa}), path, **options)
    elif task.get("write"):
        {"csv": csv.write_csv, "orc": orc.write_table, "parquet": parquet.write_table}[form](pa.Table.from_pylist(ROWS, schema), path, **options)
    elif form == "csv":
        convert = csv.ConvertOptions(column_types=schema, strings_can_be_null=True, quoted_strings_can_be_null=False)
        return csv.read_csv(path, convert_options=convert).to_pylist()
    elif form == "json":
        as_text = schema.set(3, pa.field("day", pa.string()))
        return ndjson.read_json(path, parse_options=ndjson.ParseOptions(explicit_schema=as_text)).to_pylist()
    else:
        return dataset.dataset(path, format=form, partitioning="hive").to_table().to_pylist()


def with_spark(task):
    from pyspark.sql import SparkSession, functions

    builder = SparkSession.builder.master("local[1]").config("spark.ui.enabled", "false")
    spark = builder.config("spark.sql.session.timeZone", "UTC").config("spark.sql.warehouse.dir", task["path"] + ".warehouse").getOrCreate()
    form, path, options = task["format"], task["path"], task.get("options", {})
    if task.get("write"):
        spark.createDataFrame(ROWS, SCHEMA).write.format(form).options(**options).partitionBy(task.get("partitionBy", [])).save(path)
        return None
    reader = spark.read.format(form).options(**options)
    frame = (reader.schema(SCHEMA) if form in ("csv", "json") else reader).load(path)
    if "buckets" in task:
        own = functions.regexp_extract(functions.input_file_name(), r"_(\d+)\.", 1).cast("int")
        frame = frame.where(functions.pmod(functions.hash("note", "price"), task["buckets"]) == own)
    return [row.asDict() for row in frame.collect()]


results = []
for task in json.load(sys.stdin):
    rows = {"pyarrow": with_pyarrow, "spark": with_spark}[sys.argv[1]](task)
    results.append(rows and sorted([spelled(row[name]) for name in ROWS[0] if name in row] for row in rows))
print(json.dumps(results))
