"""Small imitations of search engines, written from their API documentation.

They serve where there is no real server, or where a test must hold or cut off what an engine does.
Nothing in them happens with time: a test says when a refresh, a commit or a task takes place.
"""
