"""The checks that the linear map allows, and the warnings that a map can come with."""
