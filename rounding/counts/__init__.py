"""The count engine, for unit demand: a site's cost depends only on how many customers it has.

Start reading at `solver`.
"""
