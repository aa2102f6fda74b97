"""From a user's files to galaxies and lists.

Every table goes one way: `tables` opens it, `roles` finds its columns, `cells` turns them into
numbers, and `positions` puts its rows on the map. `reading` makes a `Catalog` of shapes of that.
"""
