#!/usr/bin/env bash
# The H2 database, on which the tests execute Oracle's statements, and the compiled front that serves it.
set -euo pipefail
cd "$(dirname "$0")/../.."
version=2.5.252
folder=.cache/h2
mkdir -p $folder
# Test files that start at once would otherwise both write here.
if command -v flock >/dev/null; then exec 9>$folder/lock && flock 9; fi
[ -e $folder/h2-$version.jar ] ||
  mvn -B -q dependency:copy -Dartifact=com.h2database:h2:$version -DoutputDirectory=$folder
[ $folder/Front.class -nt scripts/services/h2/Front.java ] ||
  javac -cp $folder/h2-$version.jar -d $folder scripts/services/h2/Front.java
