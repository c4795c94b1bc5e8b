#!/bin/sh
# Loads the sample documents into the Meilisearch at $1, and waits until they are indexed.
set -eu

ask() {
    curl --fail --silent --show-error --output /dev/null --max-time 5 \
        --retry 60 --retry-delay 1 --retry-all-errors "$@"
}

ask --json "@$(dirname "$0")/products.json" "$1/indexes/products/documents?primaryKey=id"
ask "$1/indexes/products/documents/1"
