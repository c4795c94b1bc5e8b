"""A GraphQL server for uvicorn. Its field `runs` tells how often a resolver has run."""

from collections import Counter

import strawberry
from strawberry.asgi import GraphQL
from strawberry.schema.config import StrawberryConfig

titles = ["RAM", "Ram", "Green tea", "Black tea"]
counts: Counter[str] = Counter()


@strawberry.type
class Query:
    @strawberry.field
    def search(self, q: str) -> list[str]:
        """Minds case and spaces."""
        counts["search"] += 1
        return [title for title in titles if q in title]

    @strawberry.field
    def flaky(self) -> str | None:
        counts["flaky"] += 1
        if counts["flaky"] == 1:
            raise RuntimeError("the first call fails")
        return "fine"

    @strawberry.field
    def runs(self, resolver: str) -> int:
        return counts[resolver]


@strawberry.type
class Mutation:
    @strawberry.mutation
    def add(self, title: str) -> bool:
        counts["add"] += 1
        titles.append(title)
        return True


config = StrawberryConfig(batching_config={"max_operations": 10})
app = GraphQL[None, None](strawberry.Schema(Query, Mutation, config=config), graphql_ide=None)
