"""Run the commands on the book's page of real clusters, and keep their pictures beside it."""

import os
import re
import shlex
import shutil
import sys
import tempfile
from contextlib import chdir
from pathlib import Path

from cases import DATA

from lenscore.cli import main

PAGE = Path(__file__).resolve().parents[1] / "book/guide/real_clusters.md"

if __name__ == "__main__":
    folder = DATA.resolve()
    for command in re.findall(r"```bash\nlenscore (.*?)```", PAGE.read_text("utf-8"), re.S):
        words = shlex.split(command.replace("\\\n", " "))
        with tempfile.TemporaryDirectory() as scratch, chdir(scratch):
            if main([word.replace("$LENSCORE_DATA", os.fspath(folder)) for word in words]):
                sys.exit("Set LENSCORE_DATA to the folder with the catalogues that the page names")
            for picture in Path().glob("*.png"):
                shutil.copyfile(picture, PAGE.with_name(picture.name))
