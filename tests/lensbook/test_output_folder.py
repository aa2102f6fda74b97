import pytest
from matplotlib.figure import Figure

from lensbook.chapter import Chapter
from lensbook.output_folder import LEDGER, OutputFolder, files_in
from lenscore import InputError


def draw(folder, title):
    chapter = Chapter("mine", {"output_dir": folder})
    figure = Figure()
    figure.suptitle(title)
    chapter.save("one", figure)
    chapter.record("one", title=title)


@pytest.mark.parametrize("has_ledger", [True, False], ids=["this version's", "version 0.3's"])
def test_a_second_run_replaces_the_first(has_ledger, tmp_path):
    draw(tmp_path, "first")
    first = files_in(tmp_path)
    if not has_ledger:
        (tmp_path / LEDGER).unlink()
    draw(tmp_path, "second")
    assert all(content != first[name] for name, content in files_in(tmp_path).items())


@pytest.mark.parametrize("after_a_run", [True, False])
@pytest.mark.parametrize("name", ["figures/one.png", "figures/one.pdf", "results/mine.json"])
def test_the_users_file_under_one_of_our_names_stops_the_run(name, after_a_run, tmp_path):
    if after_a_run:
        draw(tmp_path, "first")
    path = tmp_path / name
    path.parent.mkdir(exist_ok=True)
    if path.suffix == ".json":
        path.write_text('{"made with": "lenscore"}')
    else:
        Figure().savefig(path, dpi=130)
    theirs = path.read_bytes()
    with pytest.raises(InputError, match=f"{path.name} .*: move it, or choose another output_dir"):
        draw(tmp_path, "second")
    assert path.read_bytes() == theirs


def test_an_earlier_output_is_kept_when_it_is_an_input(tmp_path):
    OutputFolder(tmp_path, "--out").write({"a": b"1", "b": b"1"})
    with pytest.raises(InputError, match="b is an input"):
        OutputFolder(tmp_path, "--out", [tmp_path / "b"]).write({"a": b"2", "b": b"2"})
    assert files_in(tmp_path) == {"a": b"1", "b": b"1"}


def test_only_our_own_unchanged_files_go_stale(tmp_path):
    folder = OutputFolder(tmp_path, "--out")
    folder.write(dict.fromkeys(["html/old", "html/edited", "html/new", "figures/old"], b"1"))
    (tmp_path / "html/edited").write_bytes(b"2")
    (tmp_path / "html/theirs").write_bytes(b"1")
    folder.remove_stale(["html/new"], within="html/")
    assert set(files_in(tmp_path)) == {"html/edited", "html/new", "html/theirs", "figures/old"}


def test_a_printed_book_with_no_ledger_is_replaced_unless_it_was_annotated(tmp_path):
    # The entries of its outline name their neighbours by /Prev, as a saved annotation would.
    printed = b"%PDF-1.4\n<</Title (lenscore)\n/Producer (Skia/PDF m156)>>\n/Prev 7 0 R\n%%EOF\n"
    appended = printed + b"<</Prev 60>>\n%%EOF\n"
    rewritten = printed.replace(b"Skia/PDF m156", b"a viewer")
    for annotated in appended, rewritten:
        (tmp_path / "book.pdf").write_bytes(annotated)
        with pytest.raises(InputError, match="not from an earlier run"):
            OutputFolder(tmp_path, "--out").write({"book.pdf": b"new"})
    (tmp_path / "book.pdf").write_bytes(printed)
    OutputFolder(tmp_path, "--out").write({"book.pdf": b"new"})
    assert files_in(tmp_path) == {"book.pdf": b"new"}
