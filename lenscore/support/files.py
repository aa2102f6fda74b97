"""Write files so that an interruption leaves the earlier ones whole."""

import os
import threading
from pathlib import Path

#: Held while drafts exist, so that a forced exit can wait until none is left.
WRITING = threading.Lock()


def write_atomically(contents: dict[Path, bytes]) -> None:
    """Write every file beside its destination first, then move them all into place."""
    drafts = {path: path.with_name(f".{path.name}.{os.getpid()}.part") for path in contents}
    with WRITING:
        try:
            for path, draft in drafts.items():
                path.parent.mkdir(parents=True, exist_ok=True)
                draft.write_bytes(contents[path])
            for path, draft in drafts.items():
                draft.replace(path)
        finally:
            for draft in drafts.values():
                if draft.exists():
                    draft.unlink()
