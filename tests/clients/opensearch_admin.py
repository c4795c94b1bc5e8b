"""Makes and fills indexes on a real OpenSearch."""

from collections.abc import Sequence

from standins.base import Json
from wire import ndjson, ok, send


def fill(url: str, index: str, documents: Sequence[Json], **settings: object) -> None:
    # Other scores count deleted documents, until a merge drops them at a moment of its own.
    fixed = {"number_of_shards": 2, "number_of_replicas": 0, "similarity.default.type": "boolean"}
    ok(send(url, f"PUT /{index}", {"settings": fixed | settings}))
    bulk(url, f"/{index}/_bulk?refresh", documents)


def bulk(url: str, target: str, documents: Sequence[Json]) -> None:
    lines = [line for each in documents for line in ({"index": {"_id": each["id"]}}, each)]
    assert not ok(send(url, f"POST {target}", ndjson(*lines))).json()["errors"]
