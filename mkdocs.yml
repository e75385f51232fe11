site_name: jaxtremes
site_description: Differentiable extreme value analysis on JAX
site_dir: build/manual
# Links name files, so that the site opens from a folder as well as from a server.
use_directory_urls: false

theme:
  name: readthedocs
  highlightjs: false # It loads from the network. Pygments colours the code instead.
  navigation_depth: 2
extra_css: [manual.css]
exclude_docs: |
  *.py
  __pycache__/

nav:
  - Quick start: index.md
  - How to choose a method: choosing.md
  - One variable:
      - The automatic fit: automatic.md
      - Quantiles on real tables: covariate-effects.md
      - Floods, seasons and short records: events.md
      - A fit's checks of itself: checks.md
      - Conditional quantiles: quantiles.md
      - Return levels: return-levels.md
      - Return periods, design lives and losses: design-values.md
      - Flood frequency from annual maxima: annual-maxima.md
      - Intensity, duration and frequency: durations.md
      - Gauge records: records.md
      - Comparing tail models: validation.md
      - Gaps, regimes and angles: covariates.md
      - Other thresholds and forests: forests.md
      - Many sites: sites.md
      - Grids: grids.md
  - Several variables:
      - Joint tails: joint.md
      - How fit_joint chooses: joint-automatic.md
      - Accuracy of the joint methods: which-method.md
      - Single joint methods: joint-methods.md
      - Generalized Pareto models: generalized-pareto.md
      - Many columns: structure.md
  - Files and the shell:
      - Tables and data sets: data.md
      - Saving models: saving.md
      - Command line: command-line.md
  - Building blocks:
      - Formulas: formulas.md
      - Additive regression: regression.md
      - Distributions and sample fits: kernels.md
      - The engine, for JAX users: engine.md
  - Background:
      - Limits: limits.md
      - Coming from R: from-r.md
      - Corrections to the paper: corrections.md
      - Benchmarks: benchmarks.md
      - Glossary: glossary.md
      - Development: development.md
  - API reference:
      - Functions: reference.md
      - Results: results.md

# Under --strict, each of these fails the build.
validation:
  omitted_files: warn
  absolute_links: warn
  unrecognized_links: warn
  anchors: warn

markdown_extensions:
  - pymdownx.highlight
  - pymdownx.superfences
  - toc:
      permalink: "#"

plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          paths: [.]
          options:
            extensions: [docs/docstrings.py]
            filters: ["!^_"]
            heading_level: 3
            inherited_members: true
            line_length: 88
            separate_signature: true
            show_attribute_values: false
            show_bases: false
            show_if_no_docstring: false
            show_labels: false
            show_root_full_path: false
            show_root_heading: true
            show_signature_annotations: true
            show_source: false
            signature_crossrefs: true
