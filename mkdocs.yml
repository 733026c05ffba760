site_name: jaxdpcc
site_dir: build/site
use_directory_urls: false # so that the site opens from a folder, without a server
strict: true
validation: { omitted_files: warn, absolute_links: warn, unrecognized_links: warn, anchors: warn }
not_in_nav: |
  /results/*/
  /jaxdpcc/
hooks: [scripts/docs_site.py]
theme:
  name: material
  font: false
  features: [navigation.sections, content.code.copy]
markdown_extensions:
  - pymdownx.superfences
  - toc: { permalink: true }
plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          options:
            show_root_heading: true
            show_source: false
            show_bases: false
            docstring_section_style: list
            separate_signature: true
            merge_init_into_class: true
            members_order: source
            filters: ["!^_"]
nav:
  - Home: README.md
  - Tutorials:
      - Optimise your own function: docs/tutorial-function.md
      - Plan a camera network: docs/tutorial-cameras.md
  - For researchers:
      - docs/how-it-works.md
      - docs/library.md
      - docs/own-parts.md
      - docs/studies.md
      - docs/parallel.md
      - docs/gpu.md
  - For planners:
      - Siting: docs/siting.md
      - docs/terrain.md
      - Results and GIS export: docs/results.md
  - Reference:
      - docs/configuration.md
      - docs/reference.md
      - docs/algorithm.md
      - docs/model.md
      - configs/README.md
      - CHANGELOG.md
  - Evidence:
      - docs/performance.md
      - docs/experiments.md
      - results/README.md
  - For contributors:
      - CONTRIBUTING.md
      - docs/architecture.md
      - docs/kernel.md
      - scripts/README.md
