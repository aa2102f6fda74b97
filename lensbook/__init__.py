"""What runs, draws and scores the book.

The chapters on §2 to §4.3 of the paper use only parts that do not import `lensmap`.
"""
