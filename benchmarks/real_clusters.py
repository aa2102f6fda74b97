"""Run the commands on the book's page of real clusters, and keep their pictures beside it."""

import os
import re
import shutil
import subprocess
import sys
import tempfile
from pathlib import Path

from cases import DATA

PAGE = Path(__file__).resolve().parents[1] / "book/guide/real_clusters.md"

if __name__ == "__main__":
    path = os.pathsep.join([str(Path(sys.executable).parent), os.environ["PATH"]])
    environment = os.environ | {"LENSCORE_DATA": str(DATA.resolve()), "PATH": path}
    for commands in re.findall(r"```bash\n(.*?)```", PAGE.read_text("utf-8"), re.S):
        with tempfile.TemporaryDirectory() as scratch:
            if subprocess.run(["bash", "-ec", commands], cwd=scratch, env=environment).returncode:
                sys.exit("Set LENSCORE_DATA to the folder with the catalogues that the page names")
            for picture in Path(scratch).glob("*.png"):
                shutil.copyfile(picture, PAGE.with_name(picture.name))
