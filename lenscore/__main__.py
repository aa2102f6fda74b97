"""``python -m lenscore`` is the ``lenscore`` command."""

from lenscore.cli import main

raise SystemExit(main())
