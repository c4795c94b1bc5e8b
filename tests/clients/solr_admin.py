"""Sets up cores on a real Solr, and fills them."""

from collections.abc import Sequence

from standins.base import Json
from wire import ok, send

# `stock` shows a write by itself after 3 s, `slow` after 7 s, and the others only at a commit.
# `drupal` has the handlers and fields of Drupal's configuration that the tests use.
CORES = {"drinks": -1, "drupal": -1, "stock": 3000, "slow": 7000}


def configure(url: str) -> None:
    types = {"title": "text_general", "owner": "string", "price": "pint"}
    fields = [{"name": name, "type": kind, "multiValued": False} for name, kind in types.items()]
    for core in CORES:
        ok(send(url, f"POST /solr/{core}/schema", {"add-field": fields}))
    drupal: Json = {
        "add-field": [
            {"name": "tm_X3b_en_title", "type": "text_general"},
            {"name": "boost_document", "type": "pfloat", "default": "1"},
            {"name": "ds_created", "type": "pdate", "default": "2020-01-01T00:00:00Z"},
            {"name": "index_id", "type": "string", "default": "content"},
            {"name": "hash", "type": "string", "default": "a1b2c3"},
            {"name": "ss_search_api_language", "type": "string", "default": "en"},
            {"name": "ss_search_api_id", "type": "string"},
            {"name": "ss_type", "type": "string", "default": "article"},
        ],
        "add-copy-field": [
            {"source": "title", "dest": "tm_X3b_en_title"},
            {"source": "id", "dest": "ss_search_api_id"},
        ],
    }
    ok(send(url, "POST /solr/drupal/schema", drupal))
    quiet = {"omitHeader": "true", "df": "title"}
    terms = quiet | {"terms.fl": "title", "distrib": "false"}
    handlers = {
        "update-requesthandler": _handler("/select", "SearchHandler", quiet),
        "add-requesthandler": [
            _handler("/autocomplete", "SearchHandler", terms) | {"components": ["terms"]},
            _handler("/mlt", "MoreLikeThisHandler", quiet),
            _handler("/update/extract", "extraction.ExtractingRequestHandler", {}),
        ],
    }
    ok(send(url, "POST /solr/drupal/config", handlers))


def _handler(path: str, kind: str, defaults: Json) -> Json:
    return {"name": path, "class": f"solr.{kind}", "defaults": defaults}


def fill(url: str, core: str, documents: Sequence[Json]) -> None:
    """Leaves the core with these documents alone."""
    ok(send(url, f"POST /solr/{core}/update", {"delete": {"query": "*:*"}}))
    ok(send(url, f"POST /solr/{core}/update?commit=true", documents))
