site_name: Epigraph
site_description: Bayesian inference on epidemics over contact networks
strict: true
theme:
  name: material
  font: false
  features: [content.code.copy, navigation.sections]
hooks: [docs/site.py]
exclude_docs: |
  *.py
  __pycache__
validation:
  anchors: warn
  omitted_files: warn
markdown_extensions: [pymdownx.superfences, pymdownx.highlight, { toc: { permalink: true, toc_depth: 3 } }]
plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          options:
            show_root_heading: true
            show_root_full_path: false
            show_source: false
            merge_init_into_class: true
            docstring_options: { warn_missing_types: false, warn_unknown_params: false }
nav:
  - index.md
  - Tutorials:
      - tutorials/1-first-inference.md
      - tutorials/2-custom-observations.md
      - tutorials/3-validating-methods.md
      - tutorials/4-learning-parameters.md
      - tutorials/5-daily-tracing.md
      - tutorials/6-your-own-data.md
      - tutorials/7-line-list.md
      - tutorials/8-household-study.md
      - tutorials/9-checking-a-model.md
  - Manual:
      - model.md
      - observations.md
      - inputs.md
      - line-lists.md
      - sources.md
      - methods.md
      - checks.md
      - learning.md
      - tracing.md
      - clusters.md
      - limits.md
  - Reference: [api.md, reference.md, benchmarks.md]
  - Inside: [algorithm.md, architecture.md, extending.md]
