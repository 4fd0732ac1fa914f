// Reads a JSON list of T-SQL batches and prints, for each, why teesql rejects it, or "".
package main

import (
	"context"
	"encoding/json"
	"log"
	"os"
	"strings"

	"github.com/sqlc-dev/teesql/parser"
)

func main() {
	var batches []string
	if err := json.NewDecoder(os.Stdin).Decode(&batches); err != nil {
		log.Fatal(err)
	}
	problems := make([]string, len(batches))
	for at, sql := range batches {
		if _, err := parser.Parse(context.Background(), strings.NewReader(sql)); err != nil {
			problems[at] = err.Error()
		}
	}
	if err := json.NewEncoder(os.Stdout).Encode(problems); err != nil {
		log.Fatal(err)
	}
}
