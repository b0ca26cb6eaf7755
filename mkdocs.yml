# `make docs` builds the manual. scripts/manual.py gathers its pages and makes its navigation.
site_name: pf-fem
site_description: Ground freezing and thawing in 1D, 2D and 3D
site_dir: out/manual
strict: true
use_directory_urls: false  # So that it opens from a folder, without a server.
hooks: [scripts/manual.py]

validation:
  omitted_files: ignore  # The listings of source files.
  anchors: warn
  absolute_links: warn
  unrecognized_links: warn

theme:
  name: material
  font: false  # Web fonts would need a network.
  palette: { primary: blue grey, accent: blue }
  features: [content.code.copy, navigation.footer, navigation.sections]

markdown_extensions:
  - pymdownx.highlight
  - pymdownx.superfences
  - tables
  - toc: { permalink: true, toc_depth: 3 }

plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          options:
            extensions: [scripts/manual.py:Keys]
            filters: ["!^_"]
            heading_level: 3
            members_order: source
            merge_init_into_class: true
            separate_signature: true
            show_bases: false
            show_labels: false
            show_root_heading: true
            show_source: false
            show_symbol_type_heading: true
