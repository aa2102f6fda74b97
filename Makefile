PYTHON ?= python3
BIN := .venv/bin
# Named, so that notebooks which a reader has run in this folder are left alone.
CODE := lenscore lensmap lensbook tests benchmarks book
PYTEST := OMP_NUM_THREADS=1 MALLOC_TOP_PAD_=67108864 $(BIN)/pytest -n 2 --dist loadgroup

.PHONY: book figures pdf site lab lint quick test notebooks clusters

book: .venv/installed
	$(BIN)/lenscore book

figures: .venv/installed
	$(BIN)/lenscore book --figures

pdf: .venv/installed
	$(BIN)/lenscore book --pdf

# The folder to publish: the pages, with the PDFs among them.
site: pdf
	cp _build/book.pdf _build/article.pdf _build/html/

lab: .venv/installed
	$(BIN)/jupyter lab book/1_introduction.ipynb --ServerApp.root_dir=. $(LAB_FLAGS)

lint: .venv/installed
	$(BIN)/ruff check $(CODE)
	$(BIN)/ruff format --check $(CODE)
	$(BIN)/mypy

quick: lint
	$(PYTEST) -q -m "not slow" tests

test: lint
	$(PYTEST) --nbval --nbval-current-env book tests

# Refresh the outputs that are committed with the notebooks, the pictures made from them, and the
# default results that their text is written for.
notebooks: .venv/installed
	LENSCORE_NEW_DEFAULTS=1 $(BIN)/lenscore book
	cp _build/results.json lensbook/chapter/default_results.json
	cp -R _build/notebooks/. book/
	for picture in book/*.png; do cp _build/figures/$${picture#book/} $$picture; done

# Redraw the real clusters, from the public catalogues in LENSCORE_DATA.
clusters: .venv/installed
	$(BIN)/python benchmarks/real_clusters.py

.venv/installed: requirements.txt pyproject.toml lenscore/version.py
	@$(PYTHON) -c 'import sys; sys.exit("Python 3.11 or later is needed: make PYTHON=python3.11" if sys.version_info < (3, 11) else 0)'
	test -x $(BIN)/pip || $(PYTHON) -m venv .venv
	$(BIN)/python -m pip install --quiet -r requirements.txt
	$(BIN)/python -m pip install --quiet --no-deps -e .
	touch $@
