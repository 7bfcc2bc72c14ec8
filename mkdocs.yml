site_name: lexisgrid
use_directory_urls: false
theme:
  name: material
  font: false
  features: [content.code.copy, navigation.sections]
nav:
  - index.md
  - tutorial.md
  - Guide:
      - files.md
      - effects.md
      - graphs.md
      - uncertainty.md
      - curves.md
      - regression.md
      - command-line.md
  - Look-up:
      - reference.md
      - results.md
      - format.md
      - method.md
      - validation.md
      - benchmarks.md
      - architecture.md
validation:
  omitted_files: warn
  anchors: warn
markdown_extensions: [pymdownx.highlight, pymdownx.superfences, tables]
plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          options:
            docstring_style: numpy
            heading_level: 2
            members_order: alphabetical
            merge_init_into_class: true
            separate_signature: true
            show_bases: false
            show_root_toc_entry: false
            show_source: false
