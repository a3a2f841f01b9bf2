site_name: thetafolio
site_description: Backtests and rebalancing of portfolios, in Python
site_dir: build/manual
use_directory_urls: false  # so that the pages open from a folder, without a server
strict: true

validation:
  omitted_files: warn
  absolute_links: warn
  unrecognized_links: warn
  anchors: warn

theme:
  name: material
  font: false  # no requests to a font service
  features: [content.code.copy, navigation.footer, navigation.sections]

extra_css: [style.css]

markdown_extensions:
  - pymdownx.highlight
  - pymdownx.superfences
  - toc: { permalink: true, toc_depth: 3 }

plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          paths: [build/source]  # made by `make docs`
          options:
            docstring_style: numpy
            docstring_section_style: list
            docstring_options: { warn_unknown_params: false }  # errors and models inherit theirs
            filters: ["!^_"]
            inherited_members: true
            merge_init_into_class: true
            separate_signature: true
            show_bases: false
            show_root_toc_entry: false
            show_source: false

nav:
  - Start: index.md
  - tutorial.md
  - Recipes:
      - recipes/mixes.md
      - recipes/rankings.md
      - recipes/risk.md
      - recipes/accounts.md
      - recipes/views.md
      - recipes/orders.md
      - recipes/sweeps.md
      - recipes/evidence.md
      - recipes/own-code.md
      - recipes/solving.md
  - Reference:
      - reference/commands.md
      - reference/strategy-file.md
      - reference/data.md
      - reference/signals.md
      - reference/estimators.md
      - reference/factors.md
      - reference/optimizers.md
      - reference/accounts.md
      - reference/timing.md
      - reference/reports.md
      - reference/metrics.md
      - reference/results.md
  - Python:
      - Overview: reference/python.md
      - python/backtest.md
      - python/strategies.md
      - python/data.md
      - python/estimators.md
      - python/optimizers.md
  - Methods:
      - methods/theta.md
      - methods/pivoting.md
      - methods/risk-parity.md
      - methods/tail-risk.md
      - methods/black-litterman.md
      - methods/risk-models.md
      - methods/forecasts.md
      - methods/statistics.md
      - methods/resuming.md
  - The project:
      - benchmarks.md
      - architecture.md
