"""Reads a JSON list of statements and prints, for each, null or why SQLFluff's grammar for the dialect rejects it."""

import json
import sys

from sqlfluff.core import FluffConfig, Linter

linter = Linter(config=FluffConfig(overrides={"dialect": sys.argv[1], "templater": "raw"}))


def problem(sql):
    parsed = linter.parse_string(sql + "\n")
    if parsed.violations:
        return parsed.violations[0].desc()
    if not any(parsed.tree.recursive_crawl("statement")):
        return "no statement"
    return None


json.dump([problem(sql) for sql in json.load(sys.stdin)], sys.stdout)
