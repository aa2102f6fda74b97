title: lenscore
author: the lenscore developers
copyright: "2026"
only_build_toc_files: true
exclude_patterns: [".*", _build, tests, benchmarks]
execute:
  execute_notebooks: "off"
parse:
  myst_enable_extensions: [colon_fence, dollarmath]
sphinx:
  recursive_update: true
  config:
    # Listed in full to leave out sphinx_thebe, whose script is added twice and then fails.
    extensions:
      - jupyter_book
      - lensbook.publishing.pages
      - myst_nb
      - sphinx-mathjax-offline
      - sphinx.ext.autodoc
      - sphinx.ext.viewcode
      - sphinx_book_theme
      - sphinx_comments
      - sphinx_copybutton
      - sphinx_external_toc
      - sphinx_togglebutton
    nb_render_markdown_format: myst
    nb_merge_streams: true
    nb_code_prompt_show: Show the code
    nb_code_prompt_hide: Hide the code
    myst_heading_anchors: 3
    autodoc_member_order: bysource
    autodoc_typehints: none
    default_role: literal
    nitpick_ignore_regex: [["py:class", "(numpy|collections)[.].*"]]
    html_static_path: [book/_static]
    html_css_files: [book.css]
    html_js_files: [enlarge.js, drawer.js]
    html_theme_options:
      navbar_persistent: []
      use_download_button: true
