module rowferry/tsql-parser

go 1.25

require github.com/sqlc-dev/teesql v1.1.0
