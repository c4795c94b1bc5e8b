"""A real GraphQL server, Strawberry, behind the engine, its recipe and a generic proxy."""

import json
import sys
from collections.abc import Iterator, Mapping
from pathlib import Path
from urllib.parse import urlencode

import pytest

from apps.base import HERE, Command, server
from front import SPELLINGS, Front, Proxy, recipe
from tuning import assert_as_good, tune
from visitor import Answer, Visitor

SEARCH = "query Search($q: String!) { search(q: $q) }"
ADD = 'mutation Add { add(title: "Mint tea") }'
POST_ROUTE = '[[routes]]\npath = "/graphql"\nmethods = ["POST"]\n'
# How to start the proxy. The last two leave the engine generic.
FLAG, RECIPE, ROUTE, NOTHING = "flag", "recipe", "route", "nothing"

everywhere = pytest.mark.parametrize("proxy", [FLAG, RECIPE, ROUTE, NOTHING], indirect=True)


@pytest.fixture
def backend(tmp_path: Path) -> Iterator[str]:
    command: Command = [sys.executable, "-m", "uvicorn", "--app-dir", HERE, "strawberry_shop:app"]
    with server([*command, "--host=127.0.0.1", "--port=0"], tmp_path / "uvicorn.log") as url:
        yield url


@pytest.fixture
def proxy(request: pytest.FixtureRequest, backend: str, front: Front, tmp_path: Path) -> Proxy:
    routes = tmp_path / "routes.toml"
    routes.write_text(POST_ROUTE)
    flags = {
        FLAG: ["--engine=graphql"],
        RECIPE: [recipe("graphql")],
        ROUTE: [f"--config={routes}"],
        NOTHING: [],
    }
    return front(backend, *flags[getattr(request, "param", FLAG)])


def search(text: str) -> dict[str, object]:
    return {"query": SEARCH, "variables": {"q": text}}


def post(url: str, body: object) -> Answer:
    return Visitor(url).post("/graphql", body)


def get(url: str, body: Mapping[str, object]) -> Answer:
    params = {name: v if isinstance(v, str) else json.dumps(v) for name, v in body.items()}
    return Visitor(url).get("/graphql?" + urlencode(params))


def runs(backend: str, resolver: str) -> object:
    return post(backend, {"query": f'{{ runs(resolver: "{resolver}") }}'}).json()["data"]["runs"]


@everywhere
def test_no_answer_differs_from_the_direct_one(backend: str, proxy: Proxy) -> None:
    for text in (*SPELLINGS, "Green tea", "Green  tea"):
        for body in (search(text), {"query": f'{{ search(q: "{text}") }}'}):
            direct = post(backend, body).json()
            assert "errors" not in direct
            for send in (post, post, get, get):
                assert send(proxy.url, body).json() == direct, (send.__name__, body)


@pytest.mark.parametrize("proxy", [FLAG, RECIPE], indirect=True)
def test_a_second_visitor_hits(backend: str, proxy: Proxy) -> None:
    for send, text in ((post, "RAM"), (get, "Ram")):
        answers = [send(proxy.url, search(text)) for _ in range(2)]
        assert [answer.cache for answer in answers] == ["MISS", "HIT"]
        assert answers[1].json() == {"data": {"search": [text]}}
    assert runs(backend, "search") == 2


def test_a_batch_of_queries_hits_and_keeps_its_order(proxy: Proxy) -> None:
    for texts in (["RAM", "Ram"], ["Ram", "RAM"]):
        answers = [post(proxy.url, [search(text) for text in texts]) for _ in range(2)]
        assert [answer.cache for answer in answers] == ["MISS", "HIT"]
        assert answers[1].json() == [{"data": {"search": [text]}} for text in texts]


@everywhere
def test_three_equal_mutations_run_three_times(backend: str, proxy: Proxy) -> None:
    bodies = (
        {"query": ADD},
        {"query": 'mutation{add(title:"Mint tea")}'},
        {"query": f"# query\n{SEARCH} {ADD}", "operationName": "Add"},
        [search("tea"), {"query": ADD}],
    )
    for number, body in enumerate(bodies, start=1):
        for _ in range(3):
            assert '"add":true' in post(proxy.url, body).text.replace(" ", "")
        assert runs(backend, "add") == 3 * number, body


def test_the_operation_is_picked_by_its_name(proxy: Proxy) -> None:
    document = {"query": f"{ADD} {SEARCH}", "variables": {"q": "Mint"}}
    query, mutation = ({**document, "operationName": name} for name in ("Search", "Add"))
    assert [post(proxy.url, query).cache for _ in range(2)] == ["MISS", "HIT"]
    assert post(proxy.url, mutation).json() == {"data": {"add": True}}
    assert post(proxy.url, query).json() == {"data": {"search": ["Mint tea"]}}


@pytest.mark.parametrize("proxy", [FLAG, RECIPE, ROUTE], indirect=True)
def test_a_mutation_shows_at_once(proxy: Proxy) -> None:
    assert [post(proxy.url, search("Mint")).hit for _ in range(2)] == [False, True]
    post(proxy.url, {"query": ADD})
    assert post(proxy.url, search("Mint")).json() == {"data": {"search": ["Mint tea"]}}


@pytest.mark.parametrize("proxy", [FLAG, ROUTE], indirect=True)
def test_an_answer_with_errors_is_not_stored(backend: str, proxy: Proxy) -> None:
    failed, mended, repeated = (post(proxy.url, {"query": "{ flaky }"}) for _ in range(3))
    assert failed.status == 200
    assert "errors" in failed.json()
    assert mended.json() == repeated.json() == {"data": {"flaky": "fine"}}
    assert runs(backend, "flaky") == 2


def test_a_batch_with_one_error_is_not_stored(proxy: Proxy) -> None:
    batch = [search("RAM"), {"query": "{ flaky }"}]
    assert "errors" in post(proxy.url, batch).json()[1]
    assert post(proxy.url, batch).json()[1] == {"data": {"flaky": "fine"}}


@pytest.mark.parametrize("proxy", [NOTHING], indirect=True)
def test_a_generic_proxy_stores_no_errors_from_a_get(proxy: Proxy) -> None:
    assert "errors" in get(proxy.url, {"query": "{ flaky }"}).json()
    assert get(proxy.url, {"query": "{ flaky }"}).json() == {"data": {"flaky": "fine"}}


def test_the_advice_does_as_well_as_the_recipe(backend: str, front: Front, tmp_path: Path) -> None:
    def traffic(proxy: Proxy) -> None:
        for round_ in range(6):
            for text in SPELLINGS:
                post(proxy.url, search(text))
            if round_ == 3:
                post(proxy.url, {"query": ADD})

    tuned = tune(front, backend, traffic, tmp_path / "tuned.toml")
    assert_as_good(front, backend, traffic, tuned, "graphql")
