//! A caching reverse proxy for search.
