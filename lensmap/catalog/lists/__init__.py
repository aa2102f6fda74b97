"""Lists of multiple images and of member galaxies, in any format that a catalogue may have.

`listing` opens a list as a table, with `text` for text files. `names` chooses its columns, `places`
puts its rows on the map, and `families` groups the images. `images` and `members` check the result.
"""
