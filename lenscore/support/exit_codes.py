"""What the ``lenscore`` command returns to the shell, other than 0 for success."""

FAILED = 1  # a notebook failed
BAD_INPUT = 2
INTERRUPTED = 130  # the shell's convention for Ctrl-C
