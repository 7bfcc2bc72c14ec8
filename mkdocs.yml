site_name: lexisgrid
use_directory_urls: false
theme: readthedocs
nav:
  - index.md
  - tutorial.md
  - Guide:
      - files.md
      - publishers.md
      - jumps.md
      - effects.md
      - terms.md
      - graphs.md
      - uncertainty.md
      - projection.md
      - cohort-studies.md
      - visits.md
      - curves.md
      - regression.md
      - plots.md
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
plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          options:
            docstring_style: numpy
            filters: ["!^_", "!^(differences|cohort_number)$"]
            heading_level: 2
            members_order: alphabetical
            merge_init_into_class: true
            separate_signature: true
            show_bases: false
            show_root_toc_entry: false
            show_source: false
