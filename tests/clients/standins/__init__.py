"""Small imitations of search engines, written from their API documentation.

Nothing in them happens with time: a test says when a refresh, a commit or a task takes place.
"""
