site_name: npi-fast
site_description: Nonparametric predictive inference for the reliability of systems

theme:
  name: material
  font: false  # so that the site fetches nothing
  features: [navigation.tabs, navigation.sections, navigation.footer, content.code.copy, search.highlight]
  palette:
    - media: "(prefers-color-scheme: light)"
      scheme: default
    - media: "(prefers-color-scheme: dark)"
      scheme: slate

markdown_extensions:
  - pymdownx.highlight
  - pymdownx.superfences
  - toc:
      permalink: true

plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          options:
            docstring_style: numpy
            docstring_section_style: list
            docstring_options:
              warn_missing_types: false
            filters: ["!^_"]
            inherited_members: true
            members_order: source
            merge_init_into_class: true
            separate_signature: true
            show_bases: false
            show_root_full_path: false
            show_root_heading: true
            show_source: false

validation:
  omitted_files: warn
  unrecognized_links: warn
  anchors: warn

nav:
  - Home: index.md
  - Tutorials:
      - tutorial.md
      - fault-trees.md
      - lifetimes.md
  - Guides:
      - Tables:
          - tables.md
          - stores.md
          - clusters.md
          - performance.md
      - Systems:
          - systems.md
          - importance.md
          - test-plans.md
          - estimates.md
      - Other inference:
          - events.md
          - comparisons.md
          - fuzzy.md
          - confidence-limits.md
      - pictures.md
      - other-software.md
  - Reference:
      - commands.md
      - glossary.md
      - Python:
          - api.md
          - reference/voting.md
          - reference/inference.md
          - reference/tables.md
          - reference/systems.md
          - reference/planning.md
          - reference/files.md
          - reference/plot.md
          - reference/exact.md
          - reference/jit.md
          - reference/errors.md
      - Files:
          - sheets.md
          - files.md
          - test-records.md
          - lifetime-sheets.md
          - system-files.md
          - open-psa.md
  - Method:
      - method.md
      - lifetimes-method.md
      - accuracy.md
      - papers.md
  - Contributing:
      - architecture.md
      - contributing.md
