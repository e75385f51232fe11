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

hooks: [docs/examples.py]

nav:
  - Start here: index.md
  - Tutorials:
      - tutorials/design-flood.md
      - tutorials/bulletin17c.md
      - tutorials/trend.md
      - tutorials/insurance.md
      - tutorials/several-sites.md
      - tutorials/portfolio.md
      - tutorials/jax.md
  - How to:
      - how-to/choosing.md
      - how-to/files.md
      - how-to/records.md
      - how-to/return-levels.md
      - how-to/annual-maxima.md
      - how-to/thresholds.md
      - how-to/design-values.md
      - how-to/sectors.md
      - how-to/attribution.md
      - how-to/durations.md
      - how-to/sea-levels.md
      - how-to/value-at-risk.md
      - how-to/covariates.md
      - how-to/gaps.md
      - how-to/comparing.md
      - how-to/sites.md
      - how-to/grids.md
      - how-to/joint.md
      - how-to/joint-models.md
      - how-to/contours.md
      - how-to/spatial.md
      - how-to/networks.md
      - how-to/warnings.md
      - how-to/reports.md
      - how-to/engine.md
      - how-to/neural.md
      - how-to/numpyro.md
      - how-to/sklearn.md
  - Methods:
      - methods/one-variable.md
      - methods/bulletin17c.md
      - methods/automatic.md
      - methods/several-variables.md
      - methods/spatial.md
      - methods/accuracy.md
      - methods/joint-accuracy.md
      - methods/ablation.md
      - methods/paper.md
      - methods/sources.md
  - Reference:
      - reference/functions.md
      - reference/results.md
      - reference/adapters.md
      - reference/command-line.md
      - reference/formulas.md
      - reference/data-sets.md
      - reference/from-r.md
      - reference/limits.md
      - reference/benchmarks.md
      - reference/development.md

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
            docstring_options: {returns_multiple_items: false, returns_named_value: false}
            docstring_section_style: list
            docstring_style: google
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
